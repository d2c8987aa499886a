import { backoff } from '../base/clock.js'
import { checkNames, SyncError, type SyncErrorCode } from '../base/errors.js'
import { onPage } from '../base/page.js'
import { abortable, deferred, type Deferred } from '../base/promises.js'
import type { Transport, TransportFactory } from '../channel/transport.js'
import type { Access, Receipt } from '../protocol/messages.js'
import { Attempt } from './attempt.js'
import { checkAccess, OPTION_NAMES, resolveDelays } from './connection-options.js'
import type { ConnectionEvents, ConnectionOptions, ConnectionStatus } from './connection-options.js'
import type { Context } from './context.js'
import { Emitter } from '../base/emitter.js'
import { Ledger } from './ledger.js'
import type { Link } from './link/link.js'
import type { Room } from './room/room.js'

type State =
  | { status: 'connecting' | 'syncing' | 'synced'; attempt: Attempt; since: number }
  | { status: 'offline'; cancel: () => void }
  | { status: 'closed'; reason: SyncError }

/** A peer that leaves is no error. */
const ORDINARY_ENDS: SyncErrorCode[] = ['disconnected', 'shutting-down']

/** One document's tie to one peer or medium, across reconnects. Make one with {@link handleConnector}. */
export class Connection extends Emitter<ConnectionEvents> {
  /** The document that it syncs. */
  readonly docId: string
  /** The `identity` option. */
  readonly identity: unknown
  /** @internal */ readonly room: Room
  /** @internal */ readonly options: ConnectionOptions
  /** @internal */ readonly ledger: Ledger
  /** @internal */ readonly origin: unknown
  /** @internal */ readonly isCluster: boolean
  /** @internal */ isBroadcast = false
  /** @internal */ role: Transport['role']
  readonly #factory: TransportFactory
  readonly #delays: [number, number] | undefined
  #closed: Deferred<SyncError> | undefined
  #synced: Deferred<void> | undefined
  #state: State
  #failures = 0
  #access: Access = 'write'
  #peerAccess: Access

  /** @internal */
  constructor(ctx: Context, docId: string, factory: TransportFactory, options: ConnectionOptions) {
    super()
    if (!(ctx as Partial<Context> | undefined)?.rooms || typeof factory !== 'function') {
      throw new SyncError('invalid-argument', 'handleConnector takes a context, an id and a factory function')
    }
    checkNames('option', options, OPTION_NAMES)
    this.#factory = factory
    this.#delays = resolveDelays(options.reconnect ?? factory.reconnect)
    this.#peerAccess = checkAccess(options.peerAccess ?? 'write')
    this.docId = docId
    this.identity = options.identity
    this.options = options
    this.origin = options.origin ?? this
    this.isCluster = !!options.cluster

    const room = (this.room = ctx.room(docId))
    this.ledger = new Ledger(this, room)
    room.connections.add(this)
    ctx.upkeep.watch(room)
    const attempt = new Attempt(this)
    this.#state = { status: 'connecting', attempt, since: ctx.clock.now() }
    options.signal?.addEventListener('abort', this.#onAbort)
    if (options.signal?.aborted) this.close()
    else room.opened?.subdocs.follow(this)
    void attempt.run(factory, options)
  }

  /** Where the connection is in its life. */
  get status(): ConnectionStatus {
    return this.#state.status
  }

  /** Whether the status is `'synced'`. */
  get synced(): boolean {
    return this.status === 'synced'
  }

  /**
   * How many edits made in this context the peer has not yet confirmed. To cover also what came from
   * the local store or from other peers, use `flush()`.
   */
  get pending(): number {
    return this.ledger.pending
  }

  /** Resolves with the reason when the connection is over for good. Never rejects. */
  get closed(): Promise<SyncError> {
    this.#closed ??= deferred()
    if (this.#state.status === 'closed') this.#closed.resolve(this.#state.reason)
    return this.#closed.promise
  }

  /** What this end may do at the peer: `'write'` unless the peer has said otherwise. */
  get access(): Access {
    return this.#access
  }

  /** What the peer may do here. */
  get peerAccess(): Access {
    return this.#peerAccess
  }

  /** Takes effect at once, and the peer is told. */
  set peerAccess(access: Access) {
    if (checkAccess(access) === this.#peerAccess) return
    this.#peerAccess = access
    this.#link?.onPeerAccess()
    this.room.opened?.subdocs.followAccess(this)
  }

  /** Resolves when the peer's content has arrived; while offline, at the next handshake. */
  whenSynced(): Promise<void> {
    if (this.synced) return Promise.resolve()
    const synced = (this.#synced ??= deferred())
    if (this.#state.status === 'closed') synced.reject(this.#state.reason)
    return synced.promise
  }

  /**
   * Resolves when all edits made so far have reached the peer, across reconnects: with `'stored'` if
   * it confirmed a durable write, otherwise with `'received'`. Rejects if the peer refused them.
   */
  flush({ signal }: { signal?: AbortSignal } = {}): Promise<Receipt> {
    const flush = (): Promise<Receipt> => {
      const receipt = this.ledger.wait()
      this.room.fanout.flush()
      if (this.ledger.isWaiting) this.#link?.requestReceipt()
      return receipt
    }
    return abortable(this.room.opened?.transactionEnd?.then(flush) ?? flush(), signal)
  }

  /** Sends a message that is neither stored nor retried. False if the link is down or the peer knows none. */
  sendStateless(payload: string): boolean {
    if (typeof payload !== 'string')
      throw new SyncError('invalid-argument', 'A stateless message is a string')
    return !!this.#link?.tell('stateless', { type: 'stateless', payload })
  }

  /** Asks the peer for a fresh token, which comes as a `token` event. False if the peer cannot be asked. */
  requestToken(): boolean {
    return !!this.#link?.tell('auth', { type: 'token-request' })
  }

  /** Ends the connection for good, and tells the peer the reason. To be sure of delivery, `flush()` first. */
  close(reason = new SyncError('closed', 'The connection was closed')): void {
    if (!(reason instanceof SyncError)) return this.close()
    if (!this.#leave({ status: 'closed', reason }, reason)) return
    const { room } = this
    this.options.signal?.removeEventListener('abort', this.#onAbort)
    room.connections.delete(this)
    room.opened?.subdocs.unfollow(this)
    this.ledger.end(reason)
    this.#synced?.reject(reason)
    this.#closed?.resolve(reason)
    this.notify('status', 'closed')
    this.notify('close', reason)
    room.unloadIfUnused()
  }

  /** @internal */
  advance(status: 'syncing' | 'synced'): void {
    const state = this.#state
    if (!('attempt' in state) || state.status === status) return
    state.status = status
    if (status === 'synced') {
      if (!this.pending) this.onDelivered()
      if (this.role === 'accepted') this.room.ctx.pacer.onNewcomerSynced()
      this.#synced?.resolve()
      this.#synced = undefined
    }
    this.notify('status', status)
    if (this.synced) this.notify('synced')
  }

  /** @internal A sync is complete only once our own edits are across too. */
  onDelivered(): void {
    this.#failures = 0
  }

  /** @internal Ends an attempt, unless it is an old one, and retries if that can help. */
  fail(attempt: Attempt | Link, error: SyncError): void {
    const state = this.#state
    if (!('attempt' in state) || (attempt !== state.attempt && attempt !== state.attempt.link)) return
    if (error.retryable && this.#delays) {
      this.#leave({ status: 'offline', cancel: this.#redialLater(this.#delays) }, error)
      if (this.status === 'offline') this.notify('status', 'offline')
    } else this.close(error)
    if (!ORDINARY_ENDS.includes(error.code)) this.report(error)
  }

  /** @internal */
  tick(now: number): void {
    const state = this.#state
    const { timeoutMs } = this.room.ctx.limits
    this.#link?.tick(now)
    // A one-time factory may wait for its peer as long as it likes.
    if (
      state.status === 'connecting' &&
      this.#delays &&
      !state.attempt.transport &&
      now - state.since > timeoutMs
    ) {
      this.fail(
        state.attempt,
        new SyncError('timeout', `No transport after ${timeoutMs} ms; is the peer up?`),
      )
    }
  }

  /** @internal */
  setAccess(access: Access): void {
    if (access === this.#access) return
    this.#access = access
    this.notify('access', access)
  }

  /** @internal */
  forSubdoc(docId: string): Connection | undefined {
    if (!this.#factory.subdocs || this.isCluster) return undefined
    return new Connection(this.room.ctx, docId, this.#factory, {
      ...this.options,
      peerAccess: this.#peerAccess,
    })
  }

  /** @internal */
  report(error: SyncError): void {
    const isHeard = this.notify('error', error)
    const isMended = error.retryable && error.code !== 'callback-failed'
    const source = { docId: this.docId, connection: this, identity: this.identity }
    // A server's console is not for its clients to fill.
    this.room.ctx.report(error, source, isHeard || isMended || (this.role === 'accepted' && !error.retryable))
  }

  get #link(): Link | undefined {
    return 'attempt' in this.#state ? this.#state.attempt.link : undefined
  }

  readonly #onAbort = (): void => this.close()

  /** After a delay, or as soon as the browser is back on a network. Returns a function that cancels. */
  #redialLater(delays: [number, number]): () => void {
    const { clock } = this.room.ctx
    const cancel = (): void => {
      stopTimer()
      unwatchPage()
    }
    const redial = (): void => {
      cancel()
      this.#redial()
    }
    const stopTimer = clock.after(backoff(clock, this.#failures++, ...delays), redial)
    const unwatchPage = onPage('online', redial)
    return cancel
  }

  #redial(): void {
    const attempt = new Attempt(this)
    this.#state = { status: 'connecting', attempt, since: this.room.ctx.clock.now() }
    this.notify('status', 'connecting')
    void attempt.run(this.#factory, this.options)
  }

  /** Moves to a state with no attempt, and frees what the last one held. Nothing follows `closed`. */
  #leave(next: State, reason: SyncError): boolean {
    const last = this.#state
    if (last.status === 'closed') return false
    this.#state = next
    if (last.status === 'offline') last.cancel()
    else last.attempt.end(reason)
    return true
  }
}

/**
 * Syncs a document over the transports that `factory` makes. Both ends of a link call this. It needs
 * no `ctx.open`: a context that only handles connections is a server.
 */
export function handleConnector(
  ctx: Context,
  docId: string,
  factory: TransportFactory,
  options: ConnectionOptions = {},
): Connection {
  return new Connection(ctx, docId, factory, options)
}
