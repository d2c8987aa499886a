import type { IncomingMessage, Server as HttpServer } from 'node:http'
import type { Duplex } from 'node:stream'
import { SyncError } from '../../base/errors.js'
import { decodeDocId } from '../access/doc-id.js'
import { refuseUpgrade } from './checks.js'

export interface Upgrade {
  request: IncomingMessage
  socket: Duplex
  head: Buffer
  /** The path below the mount point, decoded. */
  docId: string
  query: URLSearchParams
}

/** Marks an upgrade listener with its path, so that several servers on one host can tell whose a request is. */
const PREFIX = Symbol.for('ysync-connector.mount')

const prefixesOn = (host: HttpServer): (string | undefined)[] =>
  host.listeners('upgrade').map((listener) => (listener as { [PREFIX]?: string })[PREFIX])

/** Takes the upgrades at and below a path, and returns a function that stops doing so. */
export function mount(host: HttpServer, path: string, onUpgrade: (upgrade: Upgrade) => void): () => void {
  if (typeof (host as Partial<HttpServer> | undefined)?.closeAllConnections !== 'function') {
    const message = 'mount needs an http.Server: the result of app.listen() in Express, app.server in Fastify'
    throw new SyncError('invalid-argument', message)
  }
  const prefix = `/${decodeDocId(path.trim())}/`.replace(/\/+/g, '/')
  if (prefixesOn(host).includes(prefix)) {
    throw new SyncError(
      'invalid-argument',
      `A server is mounted at ${JSON.stringify(prefix)}; use another path`,
    )
  }

  const listener = (request: IncomingMessage, socket: Duplex, head: Buffer): void => {
    const [target, search] = splitTarget(request)
    const decoded = decodeDocId(target)
    const prefixes = prefixesOn(host)
    const covering = prefixes.filter((other) => other && `${decoded}/`.startsWith(other))
    if (covering.sort().at(-1) === prefix) {
      onUpgrade({
        request,
        socket,
        head,
        docId: decoded.slice(prefix.length),
        query: new URLSearchParams(search),
      })
    } else if (!covering.length && !prefixes.includes(undefined) && prefixes[0] === prefix) {
      // Nobody else listens, and Node would leave the socket open for ever.
      refuseUpgrade(socket, { status: 404 })
    }
  }
  host.on('upgrade', Object.assign(listener, { [PREFIX]: prefix }))
  return () => host.off('upgrade', listener)
}

/** Not through `URL`, which would read `//a` as a host and resolve `..`. */
export function splitTarget({ url = '/' }: IncomingMessage): [path: string, search: string] {
  const at = url.indexOf('?')
  return at < 0 ? [url, ''] : [url.slice(0, at), url.slice(at)]
}
