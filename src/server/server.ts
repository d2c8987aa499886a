import type * as Y from 'yjs'
import { systemClock, type Clock } from '../base/clock.js'
import { Emitter } from '../base/emitter.js'
import { atLeast, SyncError } from '../base/errors.js'
import { deferred } from '../base/promises.js'
import type {
  Connection,
  Context,
  DocumentStorage,
  EventSubject,
  Transport,
  TransportFactory,
} from '../index.js'
import { Acceptor, type AcceptOptions } from './accept/acceptor.js'
import { RequestChecks } from './accept/checks.js'
import { Clients } from './accept/clients.js'
import { hostedTransport, type HostSocket, type SocketListener } from './accept/hosted-socket.js'
import { Authorizer } from './access/authorizer.js'
import { checkChange, type AccessTarget, type Decision } from './access/grants.js'
import { Api } from './api/api.js'
import { Cluster, type ClusterMessage } from './cluster/cluster.js'
import { createServerContext } from './context.js'
import type { EventSink, RefusalEvent, ServerEvents } from './events.js'
import { HttpEndpoint } from './http/endpoint.js'
import { Documents } from './lives/documents.js'
import { Lives } from './lives/lives.js'
import { Monitor, type Health } from './monitor/monitor.js'
import { resolveOptions, type ServerLimits, type ServerMode, type SyncServerOptions } from './options.js'
import { Recorder } from './versions/recorder.js'
import { Versions } from './versions/versions.js'

/** Options of `server.close`. */
export interface CloseOptions {
  /** How long the store has to take what is unsaved. Default 20,000. */
  timeoutMs?: number | undefined
}

/** The timers that outlast a piece of work. A host that hibernates brings its own. */
interface Clocks {
  context: Clock
  expiry: Pick<Clock, 'after'>
}

/** Serves a context's documents to many clients. This is the part that is the same on every host. */
export class SyncServer<Identity = unknown, HostRequest = Request> extends Emitter<ServerEvents<Identity>> {
  /** The documents. Server code reads and edits one through `context.open(docId)`. */
  readonly context: Context
  /** What the server keeps of a document. */
  readonly mode: ServerMode
  /** Saved states of the documents, given the `versions` option. */
  readonly versions: Versions<Identity>
  /** @internal */ readonly documents: Documents
  /** @internal */ readonly lives: Lives
  /** @internal */ protected readonly limits: ServerLimits
  /** @internal */ protected readonly acceptor: Acceptor
  /** @internal */ protected readonly checks: RequestChecks<HostRequest>
  /** @internal */ protected readonly http: HttpEndpoint<HostRequest> | undefined
  /** @internal */ protected readonly api: Api<HostRequest> | undefined
  readonly #monitor: Monitor
  readonly #clients: Clients
  readonly #cluster: Cluster | undefined
  readonly #recorder: Recorder | undefined
  readonly #storage: DocumentStorage | undefined
  #closed: Promise<void> | undefined

  /** @internal */
  constructor(
    options: SyncServerOptions<Identity, HostRequest>,
    clocks: Clocks = { context: systemClock, expiry: systemClock },
  ) {
    super()
    const { mode, limits, context, versions, apiPath } = resolveOptions(options)
    const { allowedOrigins, checks, cluster, storage } = options
    const events = this as EventSink
    const authorizer = new Authorizer(options, limits.timeoutMs)
    const { ctx, pacer } = createServerContext(context, mode === 'relay', options.presence, clocks.context)
    this.context = ctx
    const monitor = (this.#monitor = new Monitor(ctx, storage))
    const clients = (this.#clients = new Clients(ctx, authorizer, events, clocks.expiry))
    const acceptor = (this.acceptor = new Acceptor({ limits, authorizer, clients, monitor, events, pacer }))
    this.checks = new RequestChecks({ allowedOrigins, checks, timeoutMs: limits.timeoutMs, acceptor, events })
    if (options.http) this.http = new HttpEndpoint({ limits, acceptor, checks: this.checks, events })
    this.#cluster = cluster && new Cluster(ctx, cluster, (message) => this.#hear(message))
    this.documents = new Documents(ctx, this.#cluster)
    if (versions) this.#recorder = new Recorder(this.documents, versions)
    this.versions = new Versions(this.#recorder)
    this.lives = new Lives(this.documents)
    ctx.parts.delete = (docId) => this.lives.delete(docId)
    if (apiPath) {
      const layers = { documents: this.documents, lives: this.lives, versions: this.versions }
      this.api = new Api(apiPath, { layers, acceptor, authorizer, checks: this.checks, events })
    }
    this.#storage = storage
    this.limits = limits
    this.mode = mode

    ctx.on('change', (event) => events.notify('change', event))
    ctx.on('stored', (event) => events.notify('stored', event))
    ctx.on('error', (error, source) => this.report(error, source, ctx.listenerCount('error') > 1))
  }

  /**
   * Serves a client over a transport of your own, in either protocol and subject to `authorize`. If
   * it is refused, or the server is closing, the transport is closed with the reason.
   */
  accept(transport: Transport | TransportFactory, options: AcceptOptions = {}): void {
    this.acceptor.accept(transport, options)
  }

  /**
   * Serves a client over a WebSocket that your host has opened. Pass the socket's messages and its close
   * on to the result.
   */
  acceptSocket(socket: HostSocket, options: AcceptOptions = {}): SocketListener {
    const [transport, listener] = hostedTransport(socket, (bytes) => meter.count(bytes))
    const meter = this.acceptor.receive(transport, options)
    return listener
  }

  /** The clients' connections to this server: all, or those to one document. */
  connections(docId?: string): Connection[] {
    return this.#clients.list(docId)
  }

  /**
   * Changes what live connections may do, on every server of the cluster; `'deny'` ends them. Returns
   * how many it found on this one. Later connections and tokens are still up to `authorize`.
   */
  setAccess(target: AccessTarget<Identity>, access: Decision): number {
    const change = { target, access }
    checkChange(change)
    this.#cluster?.publish({ type: 'access', ...change })
    return this.#clients.changeAccess(change)
  }

  /** Sends a stateless message to a document's clients on every server. y-websocket clients know none. */
  broadcastStateless(docId: string, payload: string, { except }: { except?: Connection } = {}): void {
    if (typeof payload !== 'string') {
      throw new SyncError('invalid-argument', 'A stateless payload must be a string; use JSON.stringify')
    }
    this.#cluster?.publish({ type: 'stateless', docId, payload })
    this.#clients.broadcast(docId, payload, except)
  }

  /**
   * Gives a document new content with no history, on every server: that of `content`, or else what it
   * shows now, which shrinks it. Its versions go. Clients of the old life end with `document-reset`.
   */
  async reset(docId: string, content?: Y.Doc | Uint8Array): Promise<void> {
    if (this.mode !== 'relay') return this.lives.reset(docId, content)
    throw new SyncError('invalid-argument', "A relay keeps no document to reset; use the mode 'memory'")
  }

  /** Answers a request of the HTTP API, given the `api` option. */
  handleApi(request: Request): Promise<Response> {
    return this.answerApi(request, request as HostRequest)
  }

  /** How the server, its store and its cluster are doing. */
  health(): Health {
    const storage = this.#monitor.storageHealth
    const cluster = !this.#cluster ? 'none' : this.#cluster.isUp ? 'ok' : 'down'
    const isDegraded = storage === 'failing' || cluster === 'down'
    return { status: this.acceptor.isStopped ? 'closing' : isDegraded ? 'degraded' : 'ok', storage, cluster }
  }

  /** Metrics in Prometheus's text format. They name no document and no client. */
  metrics(): string {
    const connections = this.connections().length
    return this.#monitor.render({ sockets: this.acceptor.size, connections, health: this.health() })
  }

  /**
   * Stops accepting, stores everything, and ends each connection in a way that lets its client return.
   * If edits cannot be stored, or not in time, it rejects with an error that names their documents.
   */
  close({ timeoutMs = 20_000 }: CloseOptions = {}): Promise<void> {
    return (this.#closed ??= this.shutDown(atLeast(1, 'timeoutMs', timeoutMs)))
  }

  /** @internal */
  refuse(event: RefusalEvent): void {
    this.#monitor.refused.add(event.status ? `http-${event.status}` : event.reason.code)
    this.notify('refusal', event as RefusalEvent<Identity>)
  }

  /** @internal */
  report(error: SyncError, source: Partial<EventSubject> = {}, isHeard = false): void {
    // A client can close with any code, but cannot give its error a cause.
    const isOurs = !source.connection || (error.code === 'callback-failed' && error.cause !== undefined)
    this.#monitor.noteError(error.code, isOurs)
    if (!this.notify('error', error, source) && !isHeard && isOurs) console.error(error)
  }

  /** @internal */
  protected async answerApi(request: Request, original: HostRequest): Promise<Response> {
    if (this.api) return this.api.answer(request, original)
    throw new SyncError('invalid-argument', 'This server has no HTTP API; create it with api: true')
  }

  /** @internal */
  protected checkOpen(): void {
    if (this.acceptor.isStopped) throw new SyncError('closed', 'The server is closed; create a new one')
  }

  /** @internal */
  protected async shutDown(timeoutMs: number): Promise<void> {
    this.acceptor.stop()
    this.checks.stop()
    const deadline = deferred()
    const cancel = systemClock.after(timeoutMs, () => {
      const unsaved = this.#storage?.giveUp()
      if (unsaved) deadline.reject(unsaved)
      else deadline.resolve()
    })
    try {
      await Promise.race([this.#closeDocuments(), deadline.promise])
    } finally {
      cancel()
      this.#monitor.stop?.()
      this.acceptor.close()
      this.api?.close()
      await Promise.all([this.http?.whenClosed(), this.#cluster?.close()])
    }
  }

  async #closeDocuments(): Promise<void> {
    // The context closes the store, which the recorder has yet to write to.
    if (this.#recorder) await this.#recorder.close()
    await this.context.close()
  }

  #hear(message: ClusterMessage): void {
    if (message.type === 'access') this.#clients.changeAccess(message)
    else if (message.type === 'ended') this.lives.hear(message)
    else if (message.type === 'version') this.#recorder?.onSavedElsewhere(message.docId)
    else this.#clients.broadcast(message.docId, message.payload)
  }
}
