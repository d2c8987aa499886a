import { backoff, systemClock } from '../../../base/clock.js'
import { atLeast, checkNames, SyncError } from '../../../base/errors.js'
import { ignore } from '../../../base/promises.js'
import type { Transport, TransportFactory, TransportRequest } from '../../../channel/transport.js'
import { dialFirst, type Dialled } from './dial.js'
import { extend, type Extension } from './extension.js'

/** Options of {@link fallback}. */
export interface FallbackOptions {
  /** How long a transport has to connect, and then to bring a first frame, before the next is tried. Default 3,000. */
  timeoutMs?: number | undefined
  /** How long until the better ones are tried again. It doubles each time, up to 16 times this. Default 15,000. */
  retryMs?: number | undefined
}

/** By then the server has read our presence from the new transport. */
const OVERLAP_MS = 1000
/** How long a replaced transport stays open if no other comes to work. */
const MAX_OVERLAP_MS = 15_000

/**
 * Uses the first of several factories that works, and returns to an earlier one when that works again.
 * Options may follow the factories.
 */
export function fallback(
  ...given: TransportFactory[] | [...factories: TransportFactory[], options: FallbackOptions]
): TransportFactory {
  const last = given.at(-1)
  const options = last && typeof last === 'object' ? last : {}
  const factories = (options === last ? given.slice(0, -1) : given) as TransportFactory[]
  if (!factories.length || factories.some((factory) => typeof factory !== 'function')) {
    const example = 'fallback(webSocketConnector(url), httpConnector(url))'
    throw new SyncError('invalid-argument', `fallback takes factories, the best first: ${example}`)
  }
  const chooser = new Chooser(factories, options)
  const subdocs = factories.every((factory) => factory.subdocs)
  const factory: TransportFactory = (request) => chooser.connect(request)
  return Object.assign(factory, { reconnect: chooser.canRedial, subdocs })
}

/** What it learns of the network serves all the documents that use it. */
class Chooser {
  readonly canRedial: boolean
  readonly #factories: readonly TransportFactory[]
  readonly #timeoutMs: number
  readonly #retryMs: number
  /** The transports that are being replaced, by document. While one is open, the server keeps our presence. */
  readonly #replaced = new Map<string, Dialled>()
  /** The factory to try first. */
  #first = 0
  /** How often the better ones were tried since the best last worked. */
  #retries = 0

  constructor(factories: readonly TransportFactory[], options: FallbackOptions) {
    checkNames('option', options, ['timeoutMs', 'retryMs'])
    this.#factories = factories
    this.#timeoutMs = atLeast(1, 'timeoutMs', options.timeoutMs ?? 3000)
    this.#retryMs = atLeast(1, 'retryMs', options.retryMs ?? 15_000)
    this.canRedial = factories.every((factory) => factory.reconnect)
  }

  async connect(request: TransportRequest): Promise<Transport> {
    const [factories, first] = [this.#factories, this.#first]
    const order = [...factories.slice(first), ...factories.slice(0, first)]
    const dialled = await dialFirst(order, request, this.#timeoutMs)
    const rank = factories.indexOf(dialled.factory)
    const extension = extend(dialled.transport)
    const { docId, signal } = request
    const onAbort = (): void => extension.close(signal.reason)
    if (signal.aborted) onAbort()
    else signal.addEventListener('abort', onAbort)
    void extension.ended.then((reason) => this.#release(docId, dialled, reason))

    if (!this.canRedial) return extension.transport
    this.#first = rank
    // A broadcast medium may have nobody on it. And once the worse ones have failed, there is no other to try.
    const mayGiveUp = rank >= first && rank < factories.length - 1 && !dialled.transport.broadcast
    void this.#watch(extension, rank, mayGiveUp, request)
    return extension.transport
  }

  async #watch(
    extension: Extension,
    rank: number,
    mayGiveUp: boolean,
    request: TransportRequest,
  ): Promise<void> {
    // Some proxies let a WebSocket open, and then pass nothing.
    const giveUp = (): void =>
      extension.close(new SyncError('timeout', `The transport brought nothing in ${this.#timeoutMs} ms`))
    const cancel = mayGiveUp ? systemClock.after(this.#timeoutMs, giveUp) : ignore
    if (rank) void this.#awaitBetter(extension, rank, request)
    const isAnswered = await extension.isAnswered
    cancel()
    if (isAnswered) {
      if (!rank) this.#retries = 0
      this.#endOverlap(request.docId, extension)
    } else if (mayGiveUp && isFailure(await extension.ended)) this.#first = rank + 1
  }

  async #awaitBetter(extension: Extension, rank: number, request: TransportRequest): Promise<void> {
    const better = this.#factories.slice(0, rank)
    const inUse = new AbortController()
    void extension.transport.localSender.closed.then((reason) => inUse.abort(reason))
    for (let retries = this.#retries; ; this.#retries = ++retries) {
      await pause(backoff(systemClock, retries, this.#retryMs, this.#retryMs * 16), inUse.signal)
      if (inUse.signal.aborted) return
      const found = await this.#tryOut(better, { ...request, signal: inUse.signal })
      if (!found) continue
      // It is dialled anew by the connection's next attempt, which has a fresh token.
      this.#first = better.indexOf(found)
      this.#retries = retries + 1
      extension.close(new Handover())
      return
    }
  }

  /** Resolves with a factory that can connect now, if there is one. */
  async #tryOut(
    factories: TransportFactory[],
    request: TransportRequest,
  ): Promise<TransportFactory | undefined> {
    const trial = new AbortController()
    void pause(this.#timeoutMs * factories.length, request.signal, trial.signal).then(() => trial.abort())
    const dialled = await dialFirst(factories, { ...request, signal: trial.signal }, this.#timeoutMs).catch(
      ignore,
    )
    trial.abort()
    dialled?.hangUp()
    return dialled?.factory
  }

  #release(docId: string, dialled: Dialled, reason: unknown): void {
    if (!(reason instanceof Handover)) return dialled.hangUp(reason)
    this.#replaced.get(docId)?.hangUp()
    this.#replaced.set(docId, dialled)
    void dialled.transport.localSender.closed.then(() => {
      cancel()
      if (this.#replaced.get(docId) === dialled) this.#replaced.delete(docId)
    })
    const cancel = systemClock.after(MAX_OVERLAP_MS, dialled.hangUp, true)
  }

  #endOverlap(docId: string, successor: Extension): void {
    const replaced = this.#replaced.get(docId)
    if (!replaced) return
    systemClock.after(OVERLAP_MS, replaced.hangUp, true)
    void successor.ended.then(() => replaced.hangUp())
  }
}

/** Ends a transport in favour of a better one. The peer is still there, and the next attempt will find it. */
class Handover extends SyncError {
  override readonly isHandover = true

  constructor() {
    super('disconnected', 'Moving to a better transport')
  }
}

/** Not so if this end closed it, or the server refused it for good. */
const isFailure = (reason: unknown): boolean =>
  !(reason instanceof SyncError) ||
  (reason.retryable && reason.code !== 'shutting-down' && !(reason instanceof Handover))

/** Resolves after the delay, or as soon as one of the signals aborts. */
function pause(ms: number, ...signals: AbortSignal[]): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      cancel()
      for (const signal of signals) signal.removeEventListener('abort', end)
      resolve()
    }
    const cancel = systemClock.after(ms, end, true)
    for (const signal of signals) signal.addEventListener('abort', end)
  })
}
