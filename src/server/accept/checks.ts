import { SyncError } from '../../base/errors.js'
import { deferred } from '../../base/promises.js'
import { callHook } from '../access/hooks.js'
import type { EventSink } from '../events.js'

/** The HTTP answer to a request that is refused. */
export interface UpgradeRefusal {
  /** From 300 to 599. */
  status: number
  /** Such as `Retry-After` or `WWW-Authenticate`. */
  headers?: Record<string, string>
}

/**
 * Looks at the request that opens a WebSocket or an HTTP session, or calls the API. It returns `undefined` to let it pass,
 * or the HTTP status to refuse it with.
 */
export type RequestCheck<HostRequest = Request> = (
  request: HostRequest,
) => number | UpgradeRefusal | undefined | Promise<number | UpgradeRefusal | undefined>

/** What is known of a request, whatever the host's own form of it. */
export interface Caller {
  docId: string
  headers: { origin?: string | undefined }
}

interface Parts<HostRequest> {
  allowedOrigins: readonly string[] | undefined
  checks: readonly RequestCheck<HostRequest>[] | undefined
  timeoutMs: number
  acceptor: { readonly isStopped: boolean; whyNoRoom(expected: number): SyncError | undefined }
  events: EventSink
}

const UNAVAILABLE: UpgradeRefusal = { status: 503, headers: { 'Retry-After': '1' } }
const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/
const HEADER_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/

/** Decides whether a request may open a socket or a session: by room, origin and the user's checks. */
export class RequestChecks<HostRequest> {
  readonly #parts: Parts<HostRequest>
  readonly #origins: Set<string> | undefined
  /** Each ends the wait of a request that is being checked. */
  readonly #waiting = new Set<() => void>()

  constructor(parts: Parts<HostRequest>) {
    this.#parts = parts
    this.#origins = parts.allowedOrigins && new Set(parts.allowedOrigins.map(toAllowedOrigin))
  }

  /** Resolves with the refusal, if there is one. Never rejects. */
  async run(request: HostRequest, caller: Caller): Promise<UpgradeRefusal | undefined> {
    const { checks, acceptor } = this.#parts
    const refusal = this.#checkRoom(caller) ?? this.checkOrigin(caller)
    if (refusal || !checks?.length) return refusal

    const answer = deferred<UpgradeRefusal | undefined>()
    const giveUp = (): void => answer.resolve(undefined)
    this.#waiting.add(giveUp)
    void this.ask(request).then(answer.resolve)
    const verdict = await answer.promise
    this.#waiting.delete(giveUp)
    if (!verdict) return acceptor.isStopped ? this.#checkRoom(caller) : undefined
    return this.#refuse(caller, verdict, new SyncError('refused', `A check answered HTTP ${verdict.status}`))
  }

  /** Only browsers send `Origin`, and only they can be made to connect by someone else's page. */
  checkOrigin(caller: Caller): UpgradeRefusal | undefined {
    const { origin } = caller.headers
    if (origin === undefined || this.isListed(origin) !== false) return undefined
    const message = `The origin ${JSON.stringify(origin.slice(0, 100))} is not in allowedOrigins`
    return this.#refuse(caller, { status: 403 }, new SyncError('refused', message))
  }

  /** Whether an origin is in `allowedOrigins`, if there is such a list. */
  isListed(origin: string): boolean | undefined {
    return this.#origins?.has(toOrigin(origin))
  }

  /** Turns away the requests that are still being checked. Called once the acceptor has stopped. */
  stop(): void {
    for (const giveUp of this.#waiting) giveUp()
  }

  #checkRoom(caller: Caller): UpgradeRefusal | undefined {
    const reason = this.#parts.acceptor.whyNoRoom(this.#waiting.size)
    return reason && this.#refuse(caller, UNAVAILABLE, reason)
  }

  /** Runs only the user's checks. Never rejects. */
  async ask(request: HostRequest): Promise<UpgradeRefusal | undefined> {
    const { checks = [], timeoutMs, events } = this.#parts
    try {
      return await callHook('An upgrade check', timeoutMs, async () => {
        for (const check of checks) {
          const answer: unknown = await check(request)
          if (answer !== undefined) return toRefusal(answer)
        }
        return undefined
      })
    } catch (error) {
      events.report(error as SyncError)
      return { status: 500 }
    }
  }

  #refuse({ docId }: Caller, refusal: UpgradeRefusal, reason: SyncError): UpgradeRefusal {
    this.#parts.events.refuse({ reason, docId, status: refusal.status })
    return refusal
  }
}

/** An answer that is no refusal either, such as `false`, throws and so lets nobody pass. */
function toRefusal(answer: unknown): UpgradeRefusal {
  const { status, headers = {} } = (
    typeof answer === 'object' ? { ...answer } : { status: answer }
  ) as UpgradeRefusal
  if (!Number.isInteger(status) || status < 300 || status > 599) {
    throw new Error('it must return undefined, or an HTTP status from 300 to 599')
  }
  for (const [name, value] of Object.entries<string | undefined>(headers)) {
    if (value === undefined || !HEADER_NAME.test(name) || !HEADER_VALUE.test(value)) {
      throw new Error(`its header ${JSON.stringify(name)} has a name or a value that HTTP does not allow`)
    }
  }
  return { status, headers }
}

function toAllowedOrigin(text: string): string {
  const origin = toOrigin(text)
  if (origin && !origin.includes('*')) return origin
  const message = `allowedOrigins takes exact origins, such as "https://example.com"; got ${JSON.stringify(text)}`
  throw new SyncError('invalid-argument', message)
}

/** Not `URL.origin`, which is "null" for the schemes of app shells, such as `capacitor://localhost`. */
function toOrigin(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined
  return url?.host ? `${url.protocol}//${url.host}`.toLowerCase() : ''
}
