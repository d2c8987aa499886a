import { checkNames, SyncError } from '../base/errors.js'
import { DEFAULT_CLAIM } from './rights.js'

/** Options of {@link jwtAuthorize}. Give either `secret` or `jwksUrl`. */
export interface JwtOptions {
  /** The key that signs tokens, of 32 bytes or more. To rotate it, give the new and the old for a while. */
  secret?: string | Uint8Array | readonly (string | Uint8Array)[] | undefined
  /** Where the issuer publishes its public keys. It must be `https:`, unless it is on this machine. */
  jwksUrl?: string | URL | undefined
  /** The only algorithms taken. By default `['HS256']` with a secret and `['RS256']` with a JWKS URL. */
  algorithms?: readonly string[] | undefined
  /** If given, a token's `iss` must be this. */
  issuer?: string | undefined
  /** If given, a token's `aud` must hold this. */
  audience?: string | undefined
  /** The name of the claim that holds the rights. Default `'ysync'`. */
  claim?: string | undefined
  /** Told why a token is refused, which the client is not. The reason has no text from the token. */
  onRefusal?: ((reason: string, docId: string) => void) | undefined
}

export interface Settings extends Pick<JwtOptions, 'issuer' | 'audience' | 'onRefusal'> {
  keys: Uint8Array[] | URL
  algorithms: string[]
  claim: string
}

const NAMES = ['secret', 'jwksUrl', 'algorithms', 'issuer', 'audience', 'claim', 'onRefusal']
// Kept apart, so that a public key is never taken for a secret. The first of each is the default.
const FOR_SECRET = ['HS256', 'HS384', 'HS512']
const FOR_JWKS = 'RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519'.split(' ')
/** One token is enough to guess a shorter secret offline. */
const MIN_SECRET_BYTES = 32

const invalid = (message: string): SyncError => new SyncError('invalid-argument', message)

export function resolveOptions(options: JwtOptions = {}): Settings {
  if (typeof options !== 'object') throw invalid('jwtAuthorize takes options, such as { secret }')
  checkNames('JWT option', options, NAMES)
  const { secret, jwksUrl, issuer, audience, claim = DEFAULT_CLAIM, onRefusal } = options
  if ((secret === undefined) === (jwksUrl === undefined)) {
    throw invalid('Tokens are checked with either a secret or a JWKS URL; give exactly one')
  }
  for (const [name, value] of Object.entries({ issuer, audience, claim })) {
    if (value !== undefined && (typeof value !== 'string' || !value)) {
      throw invalid(`The JWT option ${name} must be a string that is not empty`)
    }
  }
  if (onRefusal !== undefined && typeof onRefusal !== 'function') {
    throw invalid('The JWT option onRefusal must be a function')
  }
  const keys = jwksUrl === undefined ? toSecrets(secret) : toKeySetUrl(jwksUrl)
  const algorithms = toAlgorithms(options.algorithms, jwksUrl === undefined ? FOR_SECRET : FOR_JWKS)
  return { keys, algorithms, issuer, audience, claim, onRefusal }
}

function toSecrets(given: unknown): Uint8Array[] {
  const secrets: unknown[] = Array.isArray(given) && given.length > 0 ? given : [given]
  return secrets.map((secret) => {
    const bytes = typeof secret === 'string' ? new TextEncoder().encode(secret) : secret
    if (!(bytes instanceof Uint8Array) || bytes.length < MIN_SECRET_BYTES) {
      throw invalid(
        `A JWT secret needs ${MIN_SECRET_BYTES} bytes or more; make one with: openssl rand -hex 32`,
      )
    }
    // Anyone who knows a public key could sign with it as a secret.
    if (new TextDecoder().decode(bytes).includes('-----BEGIN ')) {
      throw invalid('A PEM key is no JWT secret; publish the public key at a JWKS URL')
    }
    return bytes
  })
}

function toKeySetUrl(given: string | URL): URL {
  const url = URL.canParse(given) ? new URL(given) : undefined
  const isLocal = url?.protocol === 'http:' && /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname)
  if (url && (url.protocol === 'https:' || isLocal) && !url.username && !url.password) return url
  throw invalid('A JWKS URL must start with https://, or http:// for this machine, and hold no password')
}

function toAlgorithms(given: unknown, known: string[]): string[] {
  if (given === undefined) return known.slice(0, 1)
  const names: unknown[] = Array.isArray(given) && given.length > 0 ? given : [given]
  return names.map((name) => {
    const found = known.find((each) => each.toLowerCase() === String(name).trim().toLowerCase())
    if (found) return found
    throw invalid(
      `With this kind of key, use the algorithms ${known.join(', ')}; got ${JSON.stringify(name)}`,
    )
  })
}
