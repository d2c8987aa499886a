import { systemClock } from '../../base/clock.js'
import { SyncError } from '../../base/errors.js'
import type { AllLimits } from '../../base/limits.js'
import { abortable } from '../../base/promises.js'
import { maxDocumentBytes } from '../../serving/quotas.js'
import { shuttingDown, toRequest } from '../accept/acceptor.js'
import type { RequestChecks } from '../accept/checks.js'
import type { Authorizer, Pass } from '../access/authorizer.js'
import type { AccessRequest } from '../access/grants.js'
import type { EventSink } from '../events.js'
import type { Precondition } from '../lives/documents.js'
import { HttpError, toFailure } from './answers.js'
import { Conditions } from './conditions.js'
import { corsHeaders, preflight } from './cors.js'
import { bodyOf } from './input.js'
import { findRoute, LIST, type Layers, type Route } from './routes.js'

interface Parts<HostRequest> {
  layers: Layers
  acceptor: { readonly isStopped: boolean }
  authorizer: Authorizer
  checks: Pick<RequestChecks<HostRequest>, 'ask' | 'isListed'>
  events: EventSink
}

/** What is known so far of a request that is being answered. */
interface Exchange {
  /** Aborts when it has been answered without waiting for its work. */
  stop: AbortController
  docId?: string
  identity?: unknown
}

const MAX_JSON_BYTES = 16 * 1024
const ALWAYS = { 'Cache-Control': 'no-store', 'X-Content-Type-Options': 'nosniff', Vary: 'Origin' }

/** Answers the requests of the HTTP API: decides whether each may pass, and hands it to its route. */
export class Api<HostRequest> {
  /** That of the list of documents. */
  readonly path: string
  readonly #parts: Parts<HostRequest>
  readonly #limits: AllLimits
  readonly #conditions: Conditions
  readonly #open = new Set<Exchange>()

  constructor(path: string, parts: Parts<HostRequest>) {
    const { documents } = parts.layers
    this.path = path
    this.#parts = parts
    this.#limits = documents.ctx.env.limits
    this.#conditions = new Conditions(documents)
  }

  /** Whether a URL's path is the API's. Others, even beside `/documents`, are the app's. */
  owns(path: string): boolean {
    return `${path}/`.startsWith(`${this.path}/`)
  }

  /** `original` is the request as `checks` take it. Never rejects. */
  async answer(request: Request, original: HostRequest): Promise<Response> {
    const exchange: Exchange = { stop: new AbortController() }
    let cors = {}
    let response: Response
    this.#open.add(exchange)
    try {
      cors = corsHeaders(request, (origin) => this.#parts.checks.isListed(origin))
      response =
        request.method === 'OPTIONS'
          ? preflight(request)
          : await abortable(this.#serve(request, original, exchange), exchange.stop.signal)
    } catch (thrown) {
      response = this.#fail(thrown, exchange)
    }
    this.#open.delete(exchange)
    for (const [name, value] of Object.entries({ ...ALWAYS, ...cors })) response.headers.set(name, value)
    return request.method === 'HEAD' ? new Response(null, response) : response
  }

  /** Answers the requests that closing the documents has not. */
  close(): void {
    for (const { stop } of this.#open) stop.abort(shuttingDown())
  }

  async #serve(request: Request, original: HostRequest, exchange: Exchange): Promise<Response> {
    const { path } = this
    const { layers, checks } = this.#parts
    const { method, headers } = request
    const { pathname, searchParams: query } = new URL(request.url)
    if (!this.owns(pathname)) throw new HttpError(404, 'not-found', `The API is at ${path}`)
    const [route, target] = findRoute(method, pathname.slice(path.length), query)
    const docId = (exchange.docId = target.docId)
    this.#checkLive(exchange)

    const refusal = await checks.ask(original)
    if (refusal) {
      // A 304 can have no body, and would pass for an answer to `If-None-Match`.
      const status = refusal.status === 304 ? 403 : refusal.status
      throw new HttpError(status, 'refused', `A check answered HTTP ${refusal.status}`, refusal.headers)
    }
    await this.#authorize(route, toRequest({ headers: Object.fromEntries(headers), query }, docId), exchange)
    const body = route.takes ? await bodyOf(request, this.#maxBytes(route.takes)) : new Uint8Array()

    const { identity } = exchange
    const act = async (precondition?: Precondition): Promise<Response> => {
      this.#checkLive(exchange)
      const call = { ...layers, ...target, query, headers, body, identity, precondition }
      return (await route.act(call)) ?? new Response(null, { status: 204 })
    }
    const isRead = method === 'GET' || method === 'HEAD'
    const cancel = this.#limitWait(exchange)
    return (isRead ? act() : this.#conditions.guard(docId, headers, act)).finally(cancel)
  }

  async #authorize(route: Route, request: AccessRequest, exchange: Exchange): Promise<void> {
    const { authorizer } = this.#parts
    const name = JSON.stringify(request.docId)
    const judge = ({ access, mayManage, identity }: Pass): void => {
      exchange.identity = identity
      if (route.needs === 'manage' && !mayManage) {
        const subject = route === LIST ? `every id that starts with ${name}` : name
        throw new SyncError('unauthorized', `This needs the access 'manage' to ${subject}`)
      }
      if (route.needs === 'write' && access !== 'write') {
        throw new SyncError('read-only', `The access to ${name} is read-only`)
      }
    }
    try {
      await (route === LIST ? authorizer.askToList(request, judge) : authorizer.ask(request, judge))
    } catch (thrown) {
      const { code, message } = thrown as SyncError
      const isStranger = request.token === undefined && exchange.identity === undefined
      if (code !== 'unauthorized' || !isStranger || authorizer.isOpenToAll) throw thrown
      throw new HttpError(401, code, message, { 'WWW-Authenticate': 'Bearer' })
    }
  }

  #maxBytes(kind: NonNullable<Route['takes']>): number {
    if (kind === 'json') return MAX_JSON_BYTES
    return kind === 'update' ? this.#limits.maxMessageBytes : Math.floor(maxDocumentBytes(this.#limits))
  }

  /** A store is tried again for as long as it fails, and a request cannot wait for that. */
  #limitWait({ stop }: Exchange): () => void {
    const { timeoutMs } = this.#limits
    const message = `Not done in limits.timeoutMs (${timeoutMs}). A change may yet be made; read before you repeat it`
    return systemClock.after(timeoutMs, () => stop.abort(new SyncError('timeout', message)), true)
  }

  #checkLive({ stop }: Exchange): void {
    stop.signal.throwIfAborted()
    if (this.#parts.acceptor.isStopped) throw shuttingDown()
  }

  #fail(thrown: unknown, { docId, identity }: Exchange): Response {
    const { events, acceptor } = this.#parts
    const isClosed = acceptor.isStopped && (thrown as Partial<SyncError> | undefined)?.code === 'closed'
    const { error, response, isOurs } = toFailure(isClosed ? shuttingDown() : thrown)
    const { status } = response
    // What is not there, or has changed, is an ordinary answer.
    if (status !== 404 && status !== 412) events.refuse({ reason: error, docId, status, identity })
    if (isOurs) events.report(error, { docId })
    return response
  }
}
