import type * as jose from 'jose'
import type { JwtOptions } from '../jwt/options.js'
import { loadOptional } from './optional.js'
import { refusal } from './output.js'
import type { Settings } from './settings.js'

/** Gives `undefined` only if no JWT setting is given at all. */
export function jwtOptions(settings: Settings): (JwtOptions & { secret?: string[] | undefined }) | undefined {
  const { jwtSecret, jwtSecretFile, jwtOldSecret, jwksUrl } = settings
  const rest = {
    algorithms: settings.jwtAlgorithms,
    issuer: settings.jwtIssuer,
    audience: settings.jwtAudience,
    claim: settings.jwtClaim,
  }
  const keys = [jwtSecret, jwtSecretFile, jwksUrl].filter(Boolean)
  if (keys.length === 0 && !jwtOldSecret && !Object.values(rest).some(Boolean)) return undefined
  if (keys.length !== 1) {
    throw refusal('Tokens need exactly one of YSYNC_JWT_SECRET, YSYNC_JWT_SECRET_FILE and YSYNC_JWKS_URL.')
  }
  const secrets = [jwtSecret, jwtSecretFile, jwtOldSecret].flatMap((secret) => secret ?? [])
  return { ...rest, jwksUrl, secret: secrets.length > 0 ? secrets : undefined }
}

export const loadJose = async (): Promise<typeof jose> =>
  (await loadOptional('jose@6', 'A JWT setting')) as typeof jose
