import type * as jose from 'jose'
import { describe, SyncError } from '../base/errors.js'
import type { Settings } from './options.js'

/** Handed in, since the command line may find it in another folder than this package. */
export type Jose = Pick<typeof jose, 'jwtVerify' | 'createRemoteJWKSet'>

/** Gives a token's claims, or rejects with one of jose's errors. */
export type Verify = (token: string) => Promise<jose.JWTPayload>

type Key = Uint8Array | jose.CryptoKey

/** The least time between two fetches of the keys that tokens with unknown keys can cause. */
const COOLDOWN_MS = 2000
/** Lets in a token from an issuer whose clock is ahead. The server still ends access at `exp` exactly. */
const CLOCK_TOLERANCE_SECONDS = 30

export const codeOf = (error: unknown): unknown => (error as { code?: unknown } | undefined)?.code

export function createVerify(library: Jose, { keys, algorithms, issuer, audience }: Settings): Verify {
  const checks = {
    algorithms,
    issuer,
    audience,
    requiredClaims: ['exp'],
    clockTolerance: CLOCK_TOLERANCE_SECONDS,
  }

  async function withAny(
    token: string,
    candidates: Iterable<Key> | AsyncIterable<Key>,
  ): Promise<jose.JWTPayload> {
    let failure: unknown
    for await (const key of candidates) {
      try {
        return (await library.jwtVerify(token, key, checks)).payload
      } catch (error) {
        failure = error
        if (codeOf(error) !== 'ERR_JWS_SIGNATURE_VERIFICATION_FAILED') break
      }
    }
    throw failure
  }

  if (!(keys instanceof URL)) return (token) => withAny(token, keys)
  const findKey = remoteKeys(library, keys)
  return async (token) => {
    try {
      return (await library.jwtVerify(token, findKey, checks)).payload
    } catch (error) {
      // A token that names no key may be from any of them. The error lists those that fit.
      if (codeOf(error) !== 'ERR_JWKS_MULTIPLE_MATCHING_KEYS') throw error
      return withAny(token, error as AsyncIterable<Key>)
    }
  }
}

function remoteKeys(library: Jose, url: URL): jose.JWTVerifyGetKey {
  const keySet = library.createRemoteJWKSet(url, { cooldownDuration: COOLDOWN_MS })
  const find: jose.JWTVerifyGetKey = (...token) =>
    keySet(...token).catch((error: unknown) => {
      if (/_MATCHING_KEYS?$/.test(String(codeOf(error)))) throw error
      // `fetch` says only "fetch failed", and keeps the reason in its cause.
      const reason = describe((error as Error).cause ?? error) || describe(error)
      const message = `Cannot get the keys from ${url.origin}${url.pathname}: ${reason}`
      throw new SyncError('callback-failed', message, { cause: error })
    })

  return async (...token) => {
    try {
      return await find(...token)
    } catch (error) {
      if (codeOf(error) !== 'ERR_JWKS_NO_MATCHING_KEY') throw error
      // A refusal is final, and the key may be brand new. After a cooldown, the keys are newer than the token.
      await new Promise((resolve) => setTimeout(resolve, COOLDOWN_MS + 50))
      return find(...token)
    }
  }
}
