import { STATUS_CODES, type IncomingMessage, type Server as HttpServer } from 'node:http'
import type { Duplex } from 'node:stream'
import { SyncError } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'
import type { UpgradeRefusal } from '../accept/checks.js'
import { docIdBelow, toPrefix } from '../accept/paths.js'
import { declineUpgrades, isWebSocket, replayAsRequest } from './other-upgrades.js'

/** What a request's URL says. */
export interface Target {
  /** The path below the mount point, decoded. */
  docId: string
  query: URLSearchParams
}

export interface Upgrade extends Target {
  request: IncomingMessage
  socket: Duplex
  head: Buffer
}

/** Marks an upgrade listener with its path, so that several servers on one host can tell whose a request is. */
const PREFIX = Symbol.for('ysync-connector.mount')

/** `undefined` stands for a listener of the app's own. */
const prefixesOn = (host: HttpServer): (string | undefined)[] =>
  host.listeners('upgrade').map((listener) => (listener as { [PREFIX]?: string })[PREFIX])

/** Takes the WebSocket upgrades at and below a path, and returns a function that stops doing so. */
export function mount(host: HttpServer, path: string, onUpgrade: (upgrade: Upgrade) => void): () => void {
  if (typeof (host as Partial<HttpServer> | undefined)?.closeAllConnections !== 'function') {
    const message = 'mount needs an http.Server: the result of app.listen() in Express, app.server in Fastify'
    throw new SyncError('invalid-argument', message)
  }
  const prefix = toPrefix(path)
  if (prefixesOn(host).includes(prefix)) {
    throw new SyncError(
      'invalid-argument',
      `A server is mounted at ${JSON.stringify(prefix)}; use another path`,
    )
  }
  const appListens = (): boolean => prefixesOn(host).includes(undefined)

  const listener = (request: IncomingMessage, socket: Duplex, head: Buffer): void => {
    const owner = isWebSocket(request) ? ownerOf(host, request) : undefined
    if (owner?.prefix === prefix) return onUpgrade({ ...owner, request, socket, head })
    if (owner || appListens() || prefixesOn(host)[0] !== prefix) return
    // Nobody else listens, and Node would leave the socket open for ever.
    if (isWebSocket(request)) refuseUpgrade(socket, { status: 404 })
    else replayAsRequest(host, request, socket, head)
  }
  host.on('upgrade', Object.assign(listener, { [PREFIX]: prefix }))
  const stopDeclining = declineUpgrades(host, (request) => !isWebSocket(request) && !appListens())
  return () => {
    host.off('upgrade', listener)
    stopDeclining()
  }
}

/** Of the servers mounted on a host, the one with the longest path that covers a request. */
export function ownerOf(
  host: HttpServer,
  request: IncomingMessage,
): (Target & { prefix: string }) | undefined {
  const [path, search] = splitTarget(request)
  for (const prefix of prefixesOn(host).sort().reverse()) {
    const docId = prefix && docIdBelow(prefix, path)
    if (prefix && docId !== undefined) return { prefix, docId, query: new URLSearchParams(search) }
  }
  return undefined
}

/** Not through `URL`, which would read `//a` as a host and resolve `..`. */
export function splitTarget({ url = '/' }: IncomingMessage): [path: string, search: string] {
  const at = url.indexOf('?')
  return at < 0 ? [url, ''] : [url.slice(0, at), url.slice(at)]
}

export function refuseUpgrade(socket: Duplex, { status, headers }: UpgradeRefusal): void {
  const fields = Object.entries({ ...headers, Connection: 'close', 'Content-Length': '0' })
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}`,
    ...fields.map((field) => field.join(': ')),
  ]
  socket.on('error', ignore)
  socket.end(`${head.join('\r\n')}\r\n\r\n`, 'latin1', () => socket.destroy())
}
