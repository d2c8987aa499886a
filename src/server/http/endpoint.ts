import { toHexString } from 'lib0/buffer'
import { systemClock } from '../../base/clock.js'
import { SyncError } from '../../base/errors.js'
import type { Receiver } from '../../channel/channel.js'
import { CLOSE_GRACE_MS } from '../../transports/custom/messages.js'
import { ACTION_PARAM, ACTIONS, CONTENT_TYPE, decodeEnvelope } from '../../transports/http/protocol.js'
import {
  encodeOffset,
  HEAD_BYTES,
  ID_BYTES,
  NO_SESSION,
  WINDOW_BYTES,
} from '../../transports/http/protocol.js'
import type { Action } from '../../transports/http/protocol.js'
import type { Acceptor } from '../accept/acceptor.js'
import type { RequestChecks } from '../accept/checks.js'
import type { RequestHeaders } from '../access/grants.js'
import type { EventSink } from '../events.js'
import { Session, type SessionLimits } from './session.js'

/** A request of the HTTP transport, from any host. */
export interface HttpRequest<HostRequest> {
  original: HostRequest
  method: string | undefined
  docId: string
  headers: RequestHeaders
  query: URLSearchParams
  /** Resolves with nothing if the body is longer than this, or is cut short. */
  readBody(maxBytes: number): Promise<Uint8Array | undefined>
}

/** The host sends a body that is a channel as it comes, and closes the channel if the client leaves. */
export interface HttpAnswer {
  status: number
  headers?: Record<string, string> | undefined
  body?: string | Uint8Array | Receiver<Uint8Array> | undefined
}

interface Parts<HostRequest> {
  limits: SessionLimits
  acceptor: Pick<Acceptor, 'receive'>
  checks: Pick<RequestChecks<HostRequest>, 'run' | 'checkOrigin'>
  events: Pick<EventSink, 'refuse'>
}

const GOOD_HEADERS = {
  'Content-Type': CONTENT_TYPE,
  // Each of these keeps some proxy or browser from holding a stream back.
  'Cache-Control': 'no-store, no-transform',
  'X-Accel-Buffering': 'no',
  'X-Content-Type-Options': 'nosniff',
}

/** Whether a request belongs to the HTTP transport. Any other is the app's. */
export const isTransportRequest = (method: string | undefined, query: URLSearchParams): boolean =>
  (method === 'POST' || method === 'OPTIONS') && ACTIONS.includes(query.get(ACTION_PARAM) as Action)

/** Answers the HTTP transport's requests, and keeps its sessions. */
export class HttpEndpoint<HostRequest> {
  readonly #parts: Parts<HostRequest>
  /** By id. Whoever has an id is that client, so it goes into no URL, header, event or error. */
  readonly #sessions = new Map<string, Session>()
  /** Those that have just ended. A request that crossed the close on its way is no refusal. */
  readonly #ended = new Set<string>()

  constructor(parts: Parts<HostRequest>) {
    this.#parts = parts
  }

  get size(): number {
    return this.#sessions.size
  }

  async answer(request: HttpRequest<HostRequest>): Promise<HttpAnswer> {
    const refusal = this.#parts.checks.checkOrigin(request)
    if (refusal) return refusal
    const answer = request.method === 'OPTIONS' ? preflight(request.headers) : await this.#act(request)
    const { origin } = request.headers
    if (origin === undefined) return answer
    // A page may do here what it may do with a WebSocket, which carries cookies across origins too.
    const cors = { 'Access-Control-Allow-Origin': origin, 'Access-Control-Allow-Credentials': 'true' }
    return { ...answer, headers: { ...answer.headers, ...cors, Vary: 'Origin' } }
  }

  /** Resolves when the sessions that there are now have finished closing, or run out of time for it. */
  async whenClosed(): Promise<void> {
    await Promise.all([...this.#sessions.values()].map(({ over }) => over))
  }

  async #act(request: HttpRequest<HostRequest>): Promise<HttpAnswer> {
    const action = request.query.get(ACTION_PARAM) as Action
    if (action === 'open') return this.#open(request)

    const body = await request.readBody(HEAD_BYTES + WINDOW_BYTES)
    const envelope = body && decodeEnvelope(body)
    if (!envelope) {
      const message = `The body must be a session's id, an offset, and at most ${WINDOW_BYTES} bytes`
      return this.#refuse(request, 400, new SyncError('invalid-frame', message))
    }
    const { id, offset, bytes } = envelope
    const key = toHexString(id)
    const session = this.#sessions.get(key)
    if (this.#ended.has(key)) return { status: NO_SESSION }
    if (!session) {
      const message =
        'No such HTTP session here; open a new one. Behind a balancer, this transport needs affinity'
      return this.#refuse(request, NO_SESSION, new SyncError('refused', message, { retryable: true }))
    }
    if (action === 'send' || action === 'close') {
      return good(encodeOffset(await session.send(offset, bytes, action === 'close')))
    }
    const stream = action === 'probe' ? session.probe() : session.receive(offset, action)
    if (stream) return good(stream)
    return this.#refuse(request, 409, new SyncError('invalid-frame', 'The session is not at that offset'))
  }

  async #open(request: HttpRequest<HostRequest>): Promise<HttpAnswer> {
    const { limits, acceptor, checks } = this.#parts
    const { docId, headers, query } = request
    const refusal = await checks.run(request.original, request)
    if (refusal) return refusal

    const id = crypto.getRandomValues(new Uint8Array(ID_BYTES))
    const key = toHexString(id)
    const session = new Session(limits)
    this.#sessions.set(key, session)
    void session.over.then(() => {
      this.#sessions.delete(key)
      this.#ended.add(key)
      systemClock.after(CLOSE_GRACE_MS, () => this.#ended.delete(key), true)
    })
    query.delete(ACTION_PARAM)
    const meter = acceptor.receive(session.transport, { docId, headers, query })
    session.onBytes = (bytes) => meter.count(bytes)
    return good(id)
  }

  #refuse({ docId }: HttpRequest<HostRequest>, status: number, reason: SyncError): HttpAnswer {
    this.#parts.events.refuse({ reason, docId, status })
    return { status, headers: { 'Content-Type': 'text/plain; charset=utf-8' }, body: reason.message }
  }
}

const good = (body: HttpAnswer['body']): HttpAnswer => ({ status: 200, headers: GOOD_HEADERS, body })

function preflight(headers: RequestHeaders): HttpAnswer {
  return {
    status: 204,
    headers: {
      'Access-Control-Allow-Methods': 'POST',
      'Access-Control-Allow-Headers': String(headers['access-control-request-headers'] ?? ''),
      'Access-Control-Max-Age': '7200',
    },
  }
}
