/**
 * Access from JSON Web Tokens, checked by the package `jose`.
 *
 * @module ysync-connector/jwt
 */
import * as jose from 'jose'
import { createAuthorize, type JwtAuthorize } from './authorize.js'
import type { JwtOptions } from './options.js'

export type { JwtAuthorize, JwtGrant } from './authorize.js'
export type { JwtOptions } from './options.js'
export type { IdPrefix, JwtRights } from './rights.js'

/**
 * Makes a server's `authorize` from a shared secret or a JWKS URL. A token's `sub` is the identity, its
 * `exp` ends the access, and its `ysync` claim holds the {@link JwtRights}. A client whose token has
 * expired may come back with a fresh one. Any other fault in a token is final.
 */
export function jwtAuthorize(options: JwtOptions): JwtAuthorize {
  return createAuthorize(jose, options)
}
