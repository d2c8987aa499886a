import type { AcceptOptions } from '../accept/acceptor.js'
import { docIdBelow, toPrefix } from '../accept/paths.js'
import { isTransportRequest } from '../http/endpoint.js'
import type { SyncServerOptions } from '../options.js'
import { SyncServer } from '../server.js'
import { readBody, toResponse } from './bodies.js'

/** Options of the portable {@link createServer}. Its `checks` are given a `Request`. */
export type PortableServerOptions<Identity = unknown> = SyncServerOptions<Identity>

/** Where a server's documents are among a host's URLs. */
export interface RouteOptions {
  /** The path below which they are named. Default `'/'`. */
  path?: string | undefined
}

/** A server for any host that speaks in `Request` and `Response`. Make one with {@link createServer}. */
export class PortableServer<Identity = unknown> extends SyncServer<Identity> {
  /**
   * Decides on a WebSocket upgrade, by its path, its origin, `checks` and `maxSockets`. Resolves with the
   * response that refuses it, or with the options for `acceptSocket` once the host has upgraded it.
   */
  async checkUpgrade(request: Request, route: RouteOptions = {}): Promise<AcceptOptions | Response> {
    const caller = callerOf(request, route)
    if (!caller) return new Response(null, { status: 404 })
    const refusal = await this.checks.run(request, caller)
    return refusal ? new Response(null, refusal) : caller
  }

  /**
   * Answers a request of the HTTP transport or the HTTP API, given the option `http` or `api`. For any other
   * it resolves with nothing.
   */
  async handleRequest(request: Request, route: RouteOptions = {}): Promise<Response | undefined> {
    const { method } = request
    const caller = callerOf(request, route)
    if (!this.http || !caller || !isTransportRequest(method, caller.query)) {
      return this.api?.owns(new URL(request.url).pathname) ? this.handleApi(request) : undefined
    }
    const read = (maxBytes: number): Promise<Uint8Array | undefined> => readBody(request, maxBytes)
    return toResponse(await this.http.answer({ ...caller, original: request, method, readBody: read }))
  }
}

function callerOf(
  request: Request,
  { path = '/' }: RouteOptions,
): { docId: string; headers: Record<string, string>; query: URLSearchParams } | undefined {
  const { pathname, searchParams: query } = new URL(request.url)
  const docId = docIdBelow(toPrefix(path), pathname)
  return docId === undefined ? undefined : { docId, query, headers: Object.fromEntries(request.headers) }
}

/** Creates a server that uses nothing of Node. Your host hands it requests and sockets. */
export function createServer<Identity = unknown>(
  options: PortableServerOptions<Identity> = {},
): PortableServer<Identity> {
  return new PortableServer(options)
}
