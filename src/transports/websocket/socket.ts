/** A WHATWG `WebSocket`, or one from the `ws` package. */
export interface WebSocketLike {
  /** 0 while opening, 1 when open. */
  readonly readyState: number
  /** Bytes sent but not yet on the network. */
  readonly bufferedAmount: number
  /** Sends one binary frame. */
  send(data: Uint8Array<ArrayBuffer>): void
  /** Starts the closing handshake. */
  close(code?: number, reason?: string): void
}

export interface SocketEvent {
  data?: unknown
  code?: number
  reason?: string
  error?: unknown
}

export interface Socket extends WebSocketLike {
  binaryType: string
  url?: string
  addEventListener(type: string, listener: (event: SocketEvent) => void): void
}

/** What a socket from `ws` can do besides. */
export interface NodeSocket extends Socket {
  on(type: 'message', listener: (data: Uint8Array, isBinary: boolean) => void): void
  once(type: 'pong', listener: () => void): void
  pause(): void
  resume(): void
  ping(): void
  terminate(): void
  _socket?: { cork(): void; uncork(): void; once(type: 'data', listener: () => void): void } | null
}

export const CONNECTING = 0
export const OPEN = 1

export const asNodeSocket = (socket: Socket): NodeSocket | undefined =>
  'on' in socket && 'pause' in socket ? (socket as NodeSocket) : undefined

export interface DialOptions {
  protocols?: string | string[] | undefined
  headers?: Record<string, string> | undefined
  maxMessageBytes?: number | undefined
}
