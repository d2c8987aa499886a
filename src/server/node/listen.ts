import { once } from 'node:events'
import { createServer, type Server as HttpServer, type ServerResponse } from 'node:http'
import { createServer as createTlsServer, type ServerOptions as TlsOptions } from 'node:https'
import { isIPv6, type AddressInfo } from 'node:net'
import { describe, SyncError } from '../../base/errors.js'
import type { Health } from '../monitor/monitor.js'
import { splitTarget } from './mount.js'

/** Options of `server.listen`. */
export interface ListenOptions {
  /** Default 1234. With 0 the system picks a free one. */
  port?: number | undefined
  /** Default `'localhost'`. With `'0.0.0.0'` or `'::'` other machines can connect. */
  host?: string | undefined
  /** Where `health()` is served, or `false` for nowhere. Default `'/health'`. */
  healthPath?: string | false | undefined
  /** Where `metrics()` is served, or `false` for nowhere. Default `'/metrics'`. */
  metricsPath?: string | false | undefined
  /** Serves `wss://` and `https://`. These are the options of `https.createServer`, such as `{ cert, key }`. */
  tls?: TlsOptions | undefined
}

/** Where a server listens. */
export interface Address {
  /** The host, as given. */
  host: string
  /** The port, also when the system picked it. */
  port: number
  /** The `ws://` or `wss://` URL for clients. */
  url: string
}

interface Reports {
  health(): Health
  metrics(): string
}

/** Room for a crowd that returns at once after a restart. The system may cap it. */
const BACKLOG = 4096

const REMEDIES: Partial<Record<string, string>> = {
  EADDRINUSE: 'the port is in use; stop what holds it, or choose another',
  EACCES: 'this user may not use that port; choose one above 1023',
  EADDRNOTAVAIL: 'this machine has no such address; choose another host',
  ENOTFOUND: 'the host is unknown; check its spelling',
}

export function createHost(reports: Reports, options: ListenOptions): HttpServer {
  const { healthPath = '/health', metricsPath = '/metrics', tls } = options
  // Other unknown options are ignored, but this slip would serve in the clear.
  const slip = Object.keys(options).find((name) => name !== 'tls' && /^(tls|ssl|https|cert|pfx)$/i.test(name))
  if (slip) throw new SyncError('invalid-argument', `No option is called "${slip}"; use tls: { cert, key }`)
  const host = tls === undefined ? createServer() : createTlsHost(tls)
  return host.on('request', (request, response) => {
    const [path] = splitTarget(request)
    if (path === healthPath) {
      const health = reports.health()
      answer(response, health.status === 'closing' ? 503 : 200, 'application/json', JSON.stringify(health))
    } else if (path === metricsPath) answer(response, 200, 'text/plain; version=0.0.4', reports.metrics())
    // What y-websocket's server answers, so that probes set up for it go on working.
    else answer(response, 200, 'text/plain', 'okay')
  })
}

/** Node would start without a certificate, and then fail every handshake. */
function createTlsHost(tls: TlsOptions | null): HttpServer {
  if (!(tls?.cert && tls.key) && !tls?.pfx && !tls?.SNICallback) {
    throw new SyncError('invalid-argument', 'tls needs cert and key, pfx, or SNICallback')
  }
  try {
    return createTlsServer(tls)
  } catch (cause) {
    const message = `Cannot use tls (${describe(cause)}); cert and key must be a matching pair, as PEM text and not as paths`
    throw new SyncError('invalid-argument', message, { cause })
  }
}

export async function listen(
  server: HttpServer,
  { port = 1234, host = 'localhost', tls }: ListenOptions,
): Promise<Address> {
  // Node would take a string for the path of a Unix socket, and an empty host for every interface.
  if (!Number.isInteger(port) || port < 0 || port > 65_535) {
    throw new SyncError(
      'invalid-argument',
      `port must be a whole number up to 65535; got ${JSON.stringify(port)}`,
    )
  }
  if (typeof host !== 'string' || !host.trim()) {
    throw new SyncError('invalid-argument', "host must be a name or an address; '0.0.0.0' is every interface")
  }
  const name = host.trim().replace(/^\[(.*)\]$/, '$1')
  try {
    await once(server.listen({ port, host: name, backlog: BACKLOG }), 'listening')
  } catch (cause) {
    const remedy = REMEDIES[(cause as NodeJS.ErrnoException).code ?? ''] ?? describe(cause)
    throw new SyncError(
      'transport-failed',
      `Cannot listen on ${JSON.stringify(name)}, port ${port}: ${remedy}`,
      { cause },
    )
  }
  const bound = (server.address() as AddressInfo).port
  return {
    host: name,
    port: bound,
    url: `${tls ? 'wss' : 'ws'}://${isIPv6(name) ? `[${name}]` : name}:${bound}`,
  }
}

function answer(response: ServerResponse, status: number, type: string, body: string): void {
  response.writeHead(status, { 'Content-Type': `${type}; charset=utf-8`, 'Cache-Control': 'no-store' })
  response.end(body)
}
