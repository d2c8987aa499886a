import { once } from 'node:events'
import type { Server as HttpServer, IncomingMessage } from 'node:http'
import { SyncError, toSyncError } from '../../base/errors.js'
import type { RequestCheck } from '../accept/checks.js'
import type { SyncServerOptions } from '../options.js'
import { SyncServer } from '../server.js'
import { checkApiPath, takeApiRequests } from './api.js'
import { createHost, listen, type Address, type ListenOptions } from './listen.js'
import { mount } from './mount.js'
import { ProcessMetrics } from './process-metrics.js'
import { takeRequests } from './requests.js'
import { Sockets } from './sockets.js'

/** Looks at an upgrade request. It returns `undefined` to let it pass, or the HTTP status to refuse it with. */
export type UpgradeCheck = RequestCheck<IncomingMessage>

/** Options of {@link createServer}. */
export type ServerOptions<Identity = unknown> = SyncServerOptions<Identity, IncomingMessage>

/** A server on Node's HTTP servers. Make one with {@link createServer}. */
export class Server<Identity = unknown> extends SyncServer<Identity, IncomingMessage> {
  readonly #sockets: Sockets
  readonly #hasChecks: boolean
  readonly #process = new ProcessMetrics()
  /** The HTTP servers that `listen` made. */
  readonly #hosts = new Set<HttpServer>()
  readonly #unmounts: (() => unknown)[] = []

  /** @internal */
  constructor(options: ServerOptions<Identity>) {
    super(options)
    const { acceptor, checks, limits } = this
    this.#hasChecks = !!options.checks?.length
    this.#sockets = new Sockets({ acceptor, checks, maxMessageBytes: limits.maxMessageBytes })
  }

  /** Listens on a port of its own, where it also serves the health and metrics routes. */
  async listen(options: ListenOptions = {}): Promise<Address> {
    const host = createHost(this, options)
    this.mount(host)
    const address = await listen(host, options)
    if (this.acceptor.isStopped) host.close()
    this.checkOpen()
    host.on('error', (error) => this.report(toSyncError(error, 'transport-failed', 'Cannot accept a socket')))
    this.#hosts.add(host)
    return address
  }

  /**
   * Takes the WebSocket upgrades at and below `path` on your HTTP or HTTPS server, and with the `http`
   * option that transport's requests. With `api` it also takes that API's, at its own path. It leaves all else alone.
   */
  mount(host: HttpServer, { path = '/' }: { path?: string } = {}): void {
    this.checkOpen()
    if (this.api) checkApiPath(host, this.api)
    this.#unmounts.push(mount(host, path, (upgrade) => void this.#sockets.upgrade(upgrade)))
    if (this.api) this.#unmounts.push(takeApiRequests(host, this.api))
    if (this.http) this.#unmounts.push(takeRequests(host, path, this.http))
    this.#process.start()
  }

  /**
   * Answers a request of the HTTP API, for a framework that speaks in `Request` and `Response`. `listen` and
   * `mount` do this for you. If the server has `checks`, they need Node's own form of the request too.
   */
  override async handleApi(request: Request, original?: IncomingMessage): Promise<Response> {
    if (original ?? !this.#hasChecks) return this.answerApi(request, original as IncomingMessage)
    throw new SyncError(
      'invalid-argument',
      "handleApi needs Node's request as well, to give it to the checks",
    )
  }

  /** Metrics in Prometheus's text format, also of the process. They name no document and no client. */
  override metrics(): string {
    if (!this.acceptor.isStopped) this.#process.start()
    return super.metrics() + this.#process.render()
  }

  /** @internal */
  protected override async shutDown(timeoutMs: number): Promise<void> {
    // An HTTP session needs the port to close in order, so it stays open for as long as there is one.
    const hostsClosed = Promise.resolve(this.http?.whenClosed()).then(() =>
      Promise.all([...this.#hosts].map((host) => once(host.close(), 'close'))),
    )
    try {
      await super.shutDown(timeoutMs)
    } finally {
      this.#process.stop()
      await this.#sockets.whenClosed()
      await Promise.all(this.#unmounts.map((unmount) => unmount()))
      for (const host of this.#hosts) host.closeAllConnections()
      await hostsClosed
    }
  }
}

/** Creates a server. It takes clients once you call `listen`, `mount` or `accept`. */
export function createServer<Identity = unknown>(options: ServerOptions<Identity> = {}): Server<Identity> {
  return new Server(options)
}
