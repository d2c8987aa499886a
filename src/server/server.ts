import { once } from 'node:events'
import type { Server as HttpServer } from 'node:http'
import { SyncError, toSyncError } from '../base/errors.js'
import type { Transport, TransportFactory } from '../channel/transport.js'
import type { Connection } from '../core/connection.js'
import type { Context, EventSubject } from '../core/context.js'
import { Emitter } from '../base/emitter.js'
import { checkChange, type AccessTarget, type Decision } from './access/grants.js'
import { Clients } from './accept/clients.js'
import { Cluster, type ClusterMessage } from './cluster/cluster.js'
import { createServerContext } from './context.js'
import type { EventSink, ServerEvents } from './events.js'
import { Authorizer } from './access/authorizer.js'
import { createHost, listen, type Address, type ListenOptions } from './http/listen.js'
import { mount } from './http/mount.js'
import { Sockets } from './http/sockets.js'
import { Monitor, type Health } from './monitor.js'
import { resolveOptions, type ServerMode, type ServerOptions } from './options.js'
import { Acceptor, type AcceptOptions } from './accept/acceptor.js'

/** Serves a context's documents to many clients. Make one with {@link createServer}. */
export class Server<Identity = unknown> extends Emitter<ServerEvents<Identity>> {
  /** The documents. Server code reads and edits one through `context.open(docId)`. */
  readonly context: Context
  /** What the server keeps of a document. */
  readonly mode: ServerMode
  readonly #monitor: Monitor
  readonly #clients: Clients
  readonly #acceptor: Acceptor
  readonly #sockets: Sockets
  readonly #cluster: Cluster | undefined
  /** The HTTP servers that `listen` made. */
  readonly #hosts = new Set<HttpServer>()
  readonly #unmounts: (() => void)[] = []
  #isClosing = false
  #closed: Promise<void> | undefined

  /** @internal */
  constructor(options: ServerOptions<Identity>) {
    super()
    const { mode, limits, context } = resolveOptions(options)
    const events = this as EventSink
    const authorizer = new Authorizer(options, limits.timeoutMs)
    const { ctx, pacer } = createServerContext(context, mode === 'relay')
    this.context = ctx
    const monitor = (this.#monitor = new Monitor(ctx))
    const clients = (this.#clients = new Clients(ctx, authorizer, events))
    const acceptor = (this.#acceptor = new Acceptor({
      limits,
      authorizer,
      clients,
      monitor,
      events,
      pacer,
    }))
    this.#sockets = new Sockets(options, { limits, acceptor, monitor, events })
    this.#cluster = options.cluster && new Cluster(ctx, options.cluster, (message) => this.#hear(message))
    this.mode = mode

    ctx.on('change', (event) => events.notify('change', event))
    ctx.on('stored', (event) => events.notify('stored', event))
    ctx.on('error', (error, source) => this.report(error, source, ctx.listenerCount('error') > 1))
  }

  /** Listens on a port of its own, where it also serves the health and metrics routes. */
  async listen(options: ListenOptions = {}): Promise<Address> {
    const host = createHost(this, options)
    this.mount(host)
    const address = await listen(host, options)
    if (this.#isClosing) host.close()
    this.#checkOpen()
    host.on('error', (error) => this.report(toSyncError(error, 'transport-failed', 'Cannot accept a socket')))
    this.#hosts.add(host)
    return address
  }

  /** Takes the WebSocket upgrades at and below `path` on your HTTP or HTTPS server, and leaves all else alone. */
  mount(host: HttpServer, { path = '/' }: { path?: string } = {}): void {
    this.#checkOpen()
    this.#unmounts.push(mount(host, path, (upgrade) => void this.#sockets.upgrade(upgrade)))
  }

  /**
   * Serves a client over a transport of your own, in either protocol and subject to `authorize`. If
   * it is refused, or the server is closing, the transport is closed with the reason.
   */
  accept(transport: Transport | TransportFactory, options: AcceptOptions = {}): void {
    this.#acceptor.accept(transport, options)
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

  /** How the server, its store and its cluster are doing. */
  health(): Health {
    const storage = this.mode !== 'stored' ? 'none' : this.#monitor.isStorageFailing ? 'failing' : 'ok'
    const cluster = !this.#cluster ? 'none' : this.#cluster.isUp ? 'ok' : 'down'
    const isDegraded = storage === 'failing' || cluster === 'down'
    return { status: this.#isClosing ? 'closing' : isDegraded ? 'degraded' : 'ok', storage, cluster }
  }

  /** Counters in Prometheus's text format. They name no document and no client. */
  metrics(): string {
    const connections = this.connections().length
    return this.#monitor.render({ sockets: this.#acceptor.size, connections, health: this.health() })
  }

  /**
   * Stops accepting, stores everything, and ends each connection in a way that lets its client return.
   * Rejects if an edit could not be stored. An HTTP server that you mounted on stays yours to close.
   */
  close(): Promise<void> {
    this.#isClosing = true
    return (this.#closed ??= this.#close())
  }

  /** @internal */
  report(error: SyncError, source: Partial<EventSubject> = {}, isHeard = false): void {
    // A client can close with any code, but cannot give its error a cause.
    const isOurs = !source.connection || (error.code === 'callback-failed' && error.cause !== undefined)
    this.#monitor.noteError(error.code, isOurs)
    if (!this.notify('error', error, source) && !isHeard && isOurs) console.error(error)
  }

  #hear(message: ClusterMessage): void {
    if (message.type === 'access') this.#clients.changeAccess(message)
    else this.#clients.broadcast(message.docId, message.payload)
  }

  #checkOpen(): void {
    if (this.#isClosing) throw new SyncError('closed', 'The server is closed; create a new one')
  }

  async #close(): Promise<void> {
    const hostsClosed = [...this.#hosts].map((host) => once(host.close(), 'close'))
    this.#sockets.stop()
    this.#acceptor.stop()
    try {
      await this.context.close()
    } finally {
      this.#acceptor.close()
      await Promise.all([this.#sockets.whenClosed(), this.#cluster?.close()])
      for (const unmount of this.#unmounts) unmount()
      for (const host of this.#hosts) host.closeAllConnections()
      await Promise.all(hostsClosed)
    }
  }
}

/** Creates a server. It takes clients once you call `listen`, `mount` or `accept`. */
export function createServer<Identity = unknown>(options: ServerOptions<Identity> = {}): Server<Identity> {
  return new Server(options)
}
