import type { DialOptions, WebSocketLike } from './socket.js'

export function dial(url: string, { protocols }: DialOptions): WebSocketLike {
  return new WebSocket(url, protocols)
}
