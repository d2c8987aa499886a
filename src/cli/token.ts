import { resolveOptions } from '../jwt/options.js'
import type { JwtRights } from '../jwt/rights.js'
import type { Arguments } from './arguments.js'
import { jwtOptions, loadJose } from './jwt-settings.js'
import { refusal, say } from './output.js'
import type { Settings } from './settings.js'
import { seconds } from './values.js'

export interface Claims {
  user: string
  rights: JwtRights
  lifeSeconds: number
}

/** A token that a server with the same settings takes. Without a shared secret, none can be made. */
export async function signToken(settings: Settings, claims: Claims): Promise<string | undefined> {
  const options = jwtOptions(settings)
  if (!options || options.jwksUrl) return undefined
  const { keys, algorithms, issuer, audience, claim } = resolveOptions(options)
  const { SignJWT } = await loadJose()
  return new SignJWT({ sub: claims.user, iss: issuer, aud: audience, [claim]: claims.rights })
    .setProtectedHeader({ alg: algorithms[0] as string, typ: 'JWT' })
    .setIssuedAt()
    .setExpirationTime(`${claims.lifeSeconds}s`)
    .sign((keys as Uint8Array[])[0] as Uint8Array)
}

export async function printToken({ operands, flags }: Arguments, settings: Settings): Promise<void> {
  if (operands.length === 0) throw refusal("token needs a document's id, or a prefix such as 'team/*'.")
  if (flags.has('manage') && flags.has('read-only')) throw refusal('Give --manage or --read-only, not both.')
  const level = flags.has('manage') ? 'manage' : flags.has('read-only') ? 'read' : 'write'
  const documents = operands.map((id) => (id.endsWith('*') ? { prefix: id.slice(0, -1) } : id))
  const token = await signToken(settings, {
    user: flags.get('user') ?? 'guest',
    rights: { [level]: documents },
    lifeSeconds: seconds(flags.get('expires') ?? '1h', '--expires'),
  })
  if (!token) throw refusal("token needs the server's secret. Set YSYNC_JWT_SECRET or YSYNC_JWT_SECRET_FILE.")
  say(token)
}
