import type { Clock } from '../../base/clock.js'
import type { SyncError } from '../../base/errors.js'
import type { Connection } from '../../index.js'
import { isDeepEqual } from '../equal.js'
import { expired, type AccessRequest } from './grants.js'
import type { Authorizer, Pass } from './authorizer.js'

/** A fresh token is first asked for this long before the expiry, or halfway there if that is later. */
const NOTICE_MS = 30_000
/** With less time left, the client is not asked again. */
const LAST_NOTICE_MS = 1000

/** Whether it is time to ask for a fresh token. A timer cannot span a month, so one may fire early. */
export const isRenewalDue = (expiresAt: number): boolean => expiresAt - Date.now() < NOTICE_MS * 2

interface Parts {
  authorizer: Authorizer
  clock: Pick<Clock, 'after'>
  report: (error: SyncError) => void
  onRenewed: (pass: Pass) => void
}

/** Keeps a connection's access in step with its token: asks for renewal, judges it, and ends it on expiry. */
export class TokenRenewal {
  readonly #connection: Connection
  readonly #request: AccessRequest
  readonly #parts: Parts
  #expiresAt: number | undefined
  #cancel: (() => void) | undefined
  #isJudging = false
  /** Of the tokens that arrive while one is judged, only the last matters. */
  #nextToken: string | undefined

  constructor(connection: Connection, request: AccessRequest, parts: Parts) {
    this.#connection = connection
    this.#request = request
    this.#parts = parts
    connection.on('token', (token) => void this.#renew(token))
    connection.on('close', () => this.#cancel?.())
  }

  runUntil(date: Date | undefined): void {
    const expiresAt = date?.getTime()
    if (expiresAt === this.#expiresAt) return
    this.#cancel?.()
    this.#expiresAt = expiresAt
    if (expiresAt !== undefined) this.#awaitNotice(expiresAt)
  }

  /** The client is asked again each time that half of what was left has passed. */
  #awaitNotice(expiresAt: number): void {
    const leftMs = expiresAt - Date.now()
    this.#after(Math.max(leftMs / 2, leftMs - NOTICE_MS), () => {
      const leftMs = expiresAt - Date.now()
      if (isRenewalDue(expiresAt)) this.#connection.requestToken()
      if (leftMs > LAST_NOTICE_MS) this.#awaitNotice(expiresAt)
      else this.#after(leftMs, () => this.#connection.close(expired(this.#request.docId)))
    })
  }

  #after(ms: number, action: () => void): void {
    this.#cancel = this.#parts.clock.after(Math.max(0, ms), action, true)
  }

  async #renew(token: string): Promise<void> {
    this.#nextToken = token
    if (this.#isJudging) return
    this.#isJudging = true
    while (this.#nextToken !== undefined && this.#connection.status !== 'closed') {
      const request = { ...this.#request, token: this.#nextToken || this.#request.token }
      this.#nextToken = undefined
      try {
        await this.#parts.authorizer.ask(request, (pass) => this.#extend(pass))
      } catch (thrown) {
        const error = thrown as SyncError
        // A hook that fails has not said no, so the access runs on until it expires.
        if (error.code === 'callback-failed') this.#parts.report(error)
        else this.#connection.close(error)
      }
    }
    this.#isJudging = false
  }

  #extend(pass: Pass): void {
    const { access, identity, expiresAt } = pass
    const connection = this.#connection
    if (connection.status === 'closed') return
    // A connection has one identity for life, so someone else has to connect anew.
    if (!isDeepEqual(identity, connection.identity)) return connection.close(expired(connection.docId))
    this.runUntil(expiresAt)
    connection.peerAccess = access
    this.#parts.onRenewed(pass)
  }
}
