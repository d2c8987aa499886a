import { WebSocket } from 'ws'
import { driverFor as webDriverFor } from './platform-web.js'
import type { DialOptions, Driver, Socket, WebSocketLike } from './socket.js'
import { WsDriver, type WsSocket } from './ws-driver.js'

/** `ws` keeps its limit in 32 bits. */
export const LARGEST_PAYLOAD = 2 ** 31 - 1

/** Node 20 has no WebSocket, and the one in later versions cannot be paused. */
export function dial(
  url: string,
  { protocols, headers, maxMessageBytes = Infinity }: DialOptions,
): WebSocketLike {
  const maxPayload = Math.min(maxMessageBytes, LARGEST_PAYLOAD)
  return new WebSocket(url, protocols, { headers, maxPayload, perMessageDeflate: false })
}

export function driverFor(socket: Socket): Driver {
  // By its shape, since the user's `ws` may be another copy.
  return 'on' in socket && 'pause' in socket
    ? new WsDriver(socket as unknown as WsSocket)
    : webDriverFor(socket)
}
