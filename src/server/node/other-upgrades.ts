import type { IncomingMessage, Server as HttpServer } from 'node:http'
import type { Duplex } from 'node:stream'
import { Server as TlsServer } from 'node:tls'

/** Node 22.21 and 24.9 added this. */
type Host = HttpServer & { shouldUpgradeCallback?: (request: IncomingMessage) => boolean }

export const isWebSocket = ({ headers }: IncomingMessage): boolean =>
  headers.upgrade?.toLowerCase() === 'websocket'

/**
 * Once anything listens for upgrades, Node keeps every request with an `Upgrade` header from the app's
 * routes, also curl's offer of h2c. This prevents that where Node can, and returns a function that stops.
 */
export function declineUpgrades(host: Host, isUnwanted: (request: IncomingMessage) => boolean): () => void {
  const before = host.shouldUpgradeCallback
  if (!before) return () => undefined
  let isOn = true
  host.shouldUpgradeCallback = (request) => !(isOn && isUnwanted(request)) && before.call(host, request)
  return () => (isOn = false)
}

/** Where it cannot, the host reads the request again, without its offer. */
export function replayAsRequest(
  host: HttpServer,
  request: IncomingMessage,
  socket: Duplex,
  head: Buffer,
): void {
  const { method = '', url = '', httpVersion, rawHeaders } = request
  const fields = rawHeaders.flatMap((name, index) =>
    index % 2 || name.toLowerCase() === 'upgrade' ? [] : `${name}: ${rawHeaders[index + 1] ?? ''}\r\n`,
  )
  const text = `${method} ${url} HTTP/${httpVersion}\r\n${fields.join('')}\r\n`
  socket.unshift(Buffer.concat([Buffer.from(text, 'latin1'), head]))
  host.emit(host instanceof TlsServer ? 'secureConnection' : 'connection', socket)
}
