import { WebSocket } from 'ws'
import type { DialOptions, WebSocketLike } from './socket.js'

/** `ws` keeps its limit in 32 bits. */
const LARGEST_PAYLOAD = 2 ** 31 - 1

/** Node 20 has no WebSocket, and the one in later versions cannot be paused. */
export function dial(
  url: string,
  { protocols, headers, maxMessageBytes = Infinity }: DialOptions,
): WebSocketLike {
  const maxPayload = Math.min(maxMessageBytes, LARGEST_PAYLOAD)
  return new WebSocket(url, protocols, { headers, maxPayload, perMessageDeflate: false })
}
