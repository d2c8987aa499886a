import { dial } from '#platform'
import { SyncError } from '../../base/errors.js'
import type { Transport, TransportFactory, TransportRequest } from '../../channel/transport.js'
import { OPEN, type Socket, type WebSocketLike } from './socket.js'
import { socketTransport } from './socket-transport.js'
import { documentUrl, parseServerUrl } from './url.js'

/** Options of {@link webSocketConnector}, for when it dials. */
export interface WebSocketOptions {
  /** Query parameters to add to a server URL. */
  params?: Record<string, string>
  /** Subprotocols to offer. */
  protocols?: string | string[]
  /** Headers for the upgrade request. Only Node can send them. */
  headers?: Record<string, string>
}

/** A server's URL, a function that gives the full URL for each attempt, or a socket that is open or opening. */
export type WebSocketTarget =
  string | URL | ((request: TransportRequest) => string | URL | Promise<string | URL>) | WebSocketLike

/**
 * Syncs over a WebSocket. To a server URL the document id is appended, and the token is added as the
 * `token` parameter. A URL or a function reconnects by default; a socket serves one attempt.
 */
export function webSocketConnector(
  target: WebSocketTarget,
  options: WebSocketOptions = {},
): TransportFactory {
  if (typeof target === 'function') {
    const factory: TransportFactory = async (request) =>
      dialUrl(parseServerUrl(await target(request)), request, options)
    return Object.assign(factory, { reconnect: true })
  }
  const socket = target as Partial<Socket> | undefined
  if (typeof socket?.readyState === 'number' && socket.addEventListener) return overSocket(socket as Socket)

  const server = target as string | URL
  // A path needs the page's address, and a render on a server has none. It is read when it is dialled.
  if (!/^[./]/.test(String(server))) parseServerUrl(server)
  const factory: TransportFactory = (request) => {
    const { docId, token } = request
    const params = { ...options.params, ...(token && { token }) }
    return dialUrl(documentUrl(parseServerUrl(server), docId, params), request, options)
  }
  return Object.assign(factory, { reconnect: true, subdocs: true })
}

async function dialUrl(
  url: string,
  request: TransportRequest,
  options: WebSocketOptions,
): Promise<Transport> {
  const { signal, maxMessageBytes } = request
  // React Native's signals have no `throwIfAborted`.
  if (signal.aborted) throw signal.reason
  const socket = dial(url, { ...options, maxMessageBytes }) as Socket
  const transport = await whenOpen(socket, socketTransport(socket), signal)
  return { ...transport, role: 'dialled', compress: true, pingPlatform: () => pingPlatform(socket) }
}

/** Any frame will do as the answer. */
function pingPlatform(socket: Socket): Promise<void> {
  return new Promise((resolve) => {
    socket.addEventListener('message', () => resolve(), { once: true })
    socket.send('ping' as never)
  })
}

function overSocket(socket: Socket): TransportFactory {
  const transport = socketTransport(socket)
  let isUsed = false
  return (request) => {
    if (isUsed)
      throw new SyncError('invalid-argument', 'A socket serves one attempt; pass a URL to reconnect')
    isUsed = true
    // Frames that came before a quick close are still to be read.
    return socket.readyState >= OPEN ? transport : whenOpen(socket, transport, request.signal)
  }
}

async function whenOpen(socket: Socket, transport: Transport, signal: AbortSignal): Promise<Transport> {
  const giveUp = (): void => transport.localSender.close(signal.reason)
  signal.addEventListener('abort', giveUp)
  await new Promise((resolve, reject) => {
    socket.addEventListener('open', resolve)
    void transport.localSender.closed.then(reject)
  }).finally(() => signal.removeEventListener('abort', giveUp))
  return transport
}
