import type { JWTPayload } from 'jose'
import { resolveOptions, type JwtOptions } from './options.js'
import { accessTo, isRights, type Subject } from './rights.js'
import { codeOf, createVerify, type Jose } from './verify.js'

/** What a token allows for one document. */
export interface JwtGrant {
  /** What the client may do until `expiresAt`. */
  access: 'manage' | 'write' | 'read' | 'deny'
  /** The token's `sub`. */
  identity?: string | undefined
  /** The token's `exp`. If it has passed, the server lets nobody in, and asks for a fresh token. */
  expiresAt?: Date | undefined
}

/** A server's `authorize` option. It rejects if the issuer's keys cannot be fetched. */
export type JwtAuthorize = (request: {
  /** The document. */
  docId: string
  /** The client's token. */
  token: string | undefined
  /** Set if the HTTP API is asked to list the ids that start with this. */
  listPrefix?: string | undefined
}) => Promise<JwtGrant>

type Verdict = JwtGrant & { reason?: string }

/** jose's own messages can quote the token. Any error that is not listed is a fault on this side. */
const FAULTS: Partial<Record<string, string>> = {
  ERR_JWS_INVALID: 'it is no JWT',
  ERR_JWT_INVALID: 'it is no JWT',
  ERR_JOSE_NOT_SUPPORTED: 'its header asks for something unsupported',
  ERR_JOSE_ALG_NOT_ALLOWED: 'its algorithm is not allowed',
  ERR_JWS_SIGNATURE_VERIFICATION_FAILED: 'its signature is wrong',
  ERR_JWKS_NO_MATCHING_KEY: "its key is not among the issuer's",
}

/** A later `exp`, past the year 5000, was given in milliseconds, and would never come. */
const MAX_EXP = 1e11

const deny = (reason: string): Verdict => ({ access: 'deny', reason })

/** A grant that has run out is how `authorize` says "come back with a fresh token". */
const retry = (reason: string): Verdict => ({ access: 'read', expiresAt: new Date(0), reason })

export function createAuthorize(jose: Jose, options: JwtOptions): JwtAuthorize {
  const settings = resolveOptions(options)
  const verify = createVerify(jose, settings)
  return async ({ docId, token, listPrefix }) => {
    const jwt = token?.trim().replace(/^bearer\s+/i, '')
    const { reason, ...grant } = jwt
      ? await verify(jwt).then(
          (claims) => judgeClaims(claims, settings.claim, { docId, listPrefix }),
          judgeFailure,
        )
      : deny('there is none')
    if (reason) settings.onRefusal?.(reason, listPrefix ?? docId)
    return grant
  }
}

function judgeClaims(claims: JWTPayload, claim: string, subject: Subject): Verdict {
  const { exp = 0, [claim]: rights } = claims
  if (exp > MAX_EXP) return deny('its "exp" claim is not in seconds')
  if (exp * 1000 <= Date.now()) return retry('it has expired')
  // Some issuers write a user's number as a number.
  const sub: unknown = claims.sub
  const identity = typeof sub === 'number' ? String(sub) : sub
  if (identity !== undefined && typeof identity !== 'string') return deny('its "sub" claim is no string')
  if (!isRights(rights)) return deny(`its "${claim}" claim is not of the form {"read":[...],"write":[...]}`)
  const access = accessTo(subject, rights)
  return access ? { access, identity, expiresAt: new Date(exp * 1000) } : deny('it is for other documents')
}

function judgeFailure(error: unknown): Verdict {
  const code = String(codeOf(error))
  if (code === 'ERR_JWT_EXPIRED') return retry('it has expired')
  if (code === 'ERR_JWT_CLAIM_VALIDATION_FAILED') {
    const { claim, reason } = error as { claim: string; reason: string }
    if (claim === 'nbf' && reason === 'check_failed') return retry('it is not valid yet')
    return deny(`its "${claim}" claim is ${reason === 'missing' ? 'missing' : 'wrong'}`)
  }
  const fault = FAULTS[code]
  if (fault) return deny(fault)
  throw error
}
