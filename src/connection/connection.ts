import type { Awareness } from 'y-protocols/awareness'
import type * as Y from 'yjs'
import { Emitter } from '../base/emitter.js'
import { SyncError, toSyncError, type SyncErrorCode } from '../base/errors.js'
import { abortable, deferred, ignore, type Deferred } from '../base/promises.js'
import type { Transport, TransportFactory } from '../channel/transport.js'
import type { Link } from '../link/link.js'
import type { Access, Receipt, Refusal } from '../protocol/messages.js'
import { Attempt } from './attempt.js'
import { Confirmations, refusalError } from './confirmations.js'
import type { ConnectionHost, CreateLink, Held } from './host.js'
import { checkAccess } from './options.js'
import type { ConnectionEvents, ConnectionOptions, ConnectionStatus } from './options.js'
import { resolveDelays, retryLater, type Delays } from './retry.js'

type State =
  | { status: 'connecting' | 'syncing' | 'synced'; attempt: Attempt }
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
  /** @internal */ readonly source: TransportFactory | Transport
  /** @internal */ readonly options: ConnectionOptions
  /** @internal */ readonly confirmations: Confirmations
  /** @internal */ readonly origin: unknown
  /** @internal The connections of the document's subdocuments, by their ids. Its promises cover them. */
  children: Map<string, Connection> | undefined
  /** @internal */ parent: Connection | undefined
  /** @internal The latest transport's own account of its medium. */
  medium: Pick<Transport, 'role' | 'broadcast'> = {}
  /** @internal */ readonly host: ConnectionHost<Connection>
  readonly #createLink: CreateLink
  readonly #delays: Delays | undefined
  #closed: Deferred<SyncError> | undefined
  #synced: Deferred<void> | undefined
  #held: Held | undefined
  #state: State = { status: 'offline', cancel: ignore }
  #failures = 0
  /** Until the first sync, a factory that throws may be a bug that no retry will mend. */
  #suspectsFactory = true
  #access: Access = 'write'
  #peerAccess: Access

  /** @internal */
  constructor(
    host: ConnectionHost<Connection>,
    source: TransportFactory | Transport,
    options: ConnectionOptions,
    createLink: CreateLink,
  ) {
    super()
    this.host = host
    this.#createLink = createLink
    this.#delays =
      typeof source === 'function' ? resolveDelays(options.reconnect ?? source.reconnect) : undefined
    this.#peerAccess = checkAccess(options.peerAccess ?? 'write')
    this.docId = host.docId
    this.identity = options.identity
    this.source = source
    this.options = options
    this.origin = options.origin ?? this
    this.confirmations = new Confirmations(host.room.fanout, this)
  }

  /** Where the connection is in its life. */
  get status(): ConnectionStatus {
    return this.#state.status
  }

  /** Whether the status is `'synced'`. */
  get synced(): boolean {
    return this.status === 'synced'
  }

  /** The document, as `ctx.open` gives it. Reading this keeps it open until the connection closes. */
  get doc(): Y.Doc {
    return this.#hold().doc
  }

  /** Who is here, as `ctx.open` gives it. Reading this keeps the document open until the connection closes. */
  get awareness(): Awareness {
    return this.#hold().awareness
  }

  /**
   * How many edits made in this context, in the document or its loaded subdocuments, the peer has not
   * yet confirmed. To cover also what came from the local store or from other peers, use `flush()`.
   */
  get pending(): number {
    return this.#family.reduce((count, { pending }) => count + pending, this.confirmations.pending)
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
    this.link?.onPeerAccess()
    for (const child of this.#family) child.peerAccess = access
  }

  /** @internal */
  get closeReason(): SyncError | undefined {
    return 'reason' in this.#state ? this.#state.reason : undefined
  }

  /** @internal */
  get link(): Link | undefined {
    return 'attempt' in this.#state ? this.#state.attempt.link : undefined
  }

  /** Resolves when the peer's content has arrived; while offline, at the next handshake. */
  whenSynced(): Promise<void> {
    if (this.synced) return Promise.resolve()
    const synced = (this.#synced ??= deferred())
    if (this.#state.status === 'closed') synced.reject(this.#state.reason)
    return synced.promise
  }

  /**
   * Resolves when all edits made so far, those in loaded subdocuments too, have reached the peer, across
   * reconnects: with `'stored'` if it confirmed a durable write, otherwise with `'received'`. Rejects if
   * the peer refused them.
   */
  flush({ signal }: { signal?: AbortSignal } = {}): Promise<Receipt> {
    const flush = (): Promise<Receipt> => {
      const { fanout } = this.host.room
      const own = this.confirmations.wait(fanout.versionOwedTo(this.link))
      fanout.flush()
      if (this.confirmations.wants()) this.link?.requestAck()
      if (!this.children?.size) return own
      // A subdocument that the peer will not serve matters only if it was edited here.
      const theirs = this.#family.map((child) => {
        const { pending } = child
        return child
          .flush()
          .catch((error: unknown) => (pending && child.pending ? Promise.reject(error as SyncError) : own))
      })
      return Promise.all([own, ...theirs]).then((all) => (all.includes('received') ? 'received' : 'stored'))
    }
    return abortable(this.host.transactionEnd?.then(flush) ?? flush(), signal)
  }

  /** Sends a message that is neither stored nor retried. False if the link is down or the peer knows none. */
  sendStateless(payload: string): boolean {
    if (typeof payload !== 'string')
      throw new SyncError('invalid-argument', 'A stateless message is a string')
    const { link } = this
    const { transactionEnd } = this.host
    if (!link?.takesStateless) return false
    // From an observer, it follows the edit that is being observed.
    if (transactionEnd) void transactionEnd.then(() => link.feed.sendStateless(payload))
    else link.feed.sendStateless(payload)
    return true
  }

  /** Asks the peer for a fresh token, which comes as a `token` event. False if the peer cannot be asked. */
  requestToken(): boolean {
    return !!this.link?.requestToken()
  }

  /** Ends the connection for good, and tells the peer the reason. To be sure of delivery, `flush()` first. */
  close(reason = new SyncError('closed', 'The connection was closed')): void {
    if (!(reason instanceof SyncError)) return this.close()
    if (!this.#leave({ status: 'closed', reason }, reason)) return
    this.options.signal?.removeEventListener('abort', this.#onAbort)
    for (const child of this.#family) child.close()
    this.confirmations.end(reason)
    this.#synced?.reject(reason)
    this.#closed?.resolve(reason)
    this.host.onClose(this, reason, () => {
      this.notify('status', 'closed')
      this.notify('close', reason)
      this.#held?.close()
    })
  }

  /** @internal Makes the first attempt. */
  start(): void {
    const { signal } = this.options
    const attempt = this.#begin()
    signal?.addEventListener('abort', this.#onAbort)
    if (signal?.aborted) this.close()
    void this.#run(attempt)
  }

  /** @internal */
  advance(status: 'syncing' | 'synced'): void {
    const state = this.#state
    if (!('attempt' in state) || state.status === status) return
    state.status = status
    if (status === 'synced') {
      this.#suspectsFactory = false
      if (!this.confirmations.pending) this.#failures = 0
      this.host.onSynced?.(this)
      this.#synced?.resolve()
      this.#synced = undefined
    }
    this.notify('status', status)
    if (this.synced) this.notify('synced')
  }

  /** @internal A sync is complete only once our own edits are across too. */
  onVerdict(isProgress: boolean): void {
    this.#failures = 0
    if (isProgress) this.onPending()
  }

  /** @internal */
  onPending(): void {
    if (this.listenerCount('pending')) this.notify('pending', this.pending)
    this.parent?.onPending()
  }

  /** @internal */
  onRefusal(refusal: Refusal, isNews: boolean): SyncError {
    const error = refusalError(refusal, this.#access)
    if (isNews && (this.confirmations.pending || error.code !== 'read-only')) this.report(error)
    return error
  }

  /** @internal */
  onActivity(now: number): void {
    this.host.onActivity(now)
  }

  /** @internal Ends the attempt, and retries if that can help. */
  fail(error: SyncError, isSuspect = false): void {
    const delays: Delays | undefined = error.isHandover ? [0, 0] : this.#delays
    if (error.retryable && delays) {
      const cancel = retryLater(this.host.room.env.clock, this.#failures++, delays, this.#redial)
      this.#leave({ status: 'offline', cancel }, error)
      if (this.status === 'offline') this.notify('status', 'offline')
    } else this.close(error)
    if (!ORDINARY_ENDS.includes(error.code)) this.report(error, isSuspect)
  }

  /** @internal */
  tick(now: number): void {
    const state = this.#state
    const { timeoutMs } = this.host.room.env.limits
    this.link?.tick(now)
    // A one-time factory may wait for its peer as long as it likes.
    if (state.status !== 'connecting' || !this.#delays || state.attempt.transport) return
    if (now - state.attempt.startedAt <= timeoutMs) return
    this.fail(new SyncError('timeout', `No transport after ${timeoutMs} ms; is the peer up?`))
  }

  /** @internal */
  setAccess(access: Access): void {
    if (access === this.#access) return
    this.#access = access
    this.notify('access', access)
  }

  /** @internal */
  async resolveToken(): Promise<string | undefined> {
    const { token } = this.options
    try {
      return typeof token === 'function' ? await token() : token
    } catch (thrown) {
      throw toSyncError(thrown, 'callback-failed', 'The token function threw')
    }
  }

  /** @internal */
  report(error: SyncError, isSuspect = false): void {
    const isHeard = this.notify('error', error)
    const isMended = error.retryable && error.code !== 'callback-failed' && !isSuspect
    // A server's console is not for its clients to fill.
    this.host.onError(
      error,
      this,
      isHeard || isMended || (this.medium.role === 'accepted' && !error.retryable),
    )
  }

  get #family(): Connection[] {
    return [...(this.children?.values() ?? [])]
  }

  readonly #onAbort = (): void => this.close()

  #hold(): Held {
    if (!this.#held && this.#state.status === 'closed') throw this.#state.reason
    return (this.#held ??= this.host.open())
  }

  #begin(): Attempt {
    const attempt = new Attempt(this.host.room.env.clock.now())
    this.#state = { status: 'connecting', attempt }
    return attempt
  }

  /** Dials while the store is read. Early frames wait in the transport's bounded queue meanwhile. */
  async #run(attempt: Attempt): Promise<void> {
    const { source, docId, options } = this
    const { room } = this.host
    try {
      const whenReady = this.host.prepare()
      // With no wait here the factory is called at once, and so learns of a close in the same tick.
      const token = typeof options.token === 'function' ? await this.resolveToken() : options.token
      // A one-time factory is called even so: only closing its transport releases its medium.
      if (attempt.isOver() && (source as TransportFactory).reconnect) return
      const transport = await attempt.dial(source, {
        docId,
        token,
        maxMessageBytes: room.env.limits.maxMessageBytes,
      })
      if (!attempt.isOver()) await whenReady(transport)
      if (attempt.isOver()) return
      this.medium = { role: transport.role, broadcast: transport.broadcast }
      attempt.link = this.#createLink(this, room, transport)
      await attempt.link.run()
    } catch (thrown) {
      // Awaiting lets the caller of handleConnector add its listeners before a factory that throws is heard.
      const error = toSyncError(await Promise.resolve(thrown), 'transport-failed', 'The transport failed')
      if (attempt.isOver()) return
      // A SyncError, as from a dial that failed, says for itself whether a retry can mend it.
      const isSuspect = this.#suspectsFactory && !attempt.transport && error !== thrown
      if (isSuspect) this.#suspectsFactory = false
      this.fail(error, isSuspect)
    }
  }

  readonly #redial = (): void => {
    const attempt = this.#begin()
    this.notify('status', 'connecting')
    void this.#run(attempt)
  }

  /** Moves to a state with no attempt, and frees what the last one held. Nothing follows `closed`. */
  #leave(next: State, reason: SyncError): boolean {
    const last = this.#state
    if (last.status === 'closed') return false
    this.#state = next
    if (last.status === 'offline') last.cancel()
    else last.attempt.end(reason, next.status === 'closed')
    return true
  }
}
