import type { Sender } from '../../channel/channel.js'
import type { Frame, MediumTraits } from '../../channel/transport.js'

/** A WHATWG `WebSocket`, or one from the `ws` package. */
export interface WebSocketLike {
  /** 0 while opening, 1 when open. */
  readonly readyState: number
  /** Bytes sent but not yet on the network. Without it, as in React Native or a Worker, sending never waits. */
  readonly bufferedAmount?: number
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
  addEventListener(type: string, listener: (event: SocketEvent) => void, options?: { once: true }): void
}

/** What differs between a WHATWG socket and one from `ws`. */
export interface Driver {
  /** How much may wait unread. A socket that can be paused needs no bound. */
  maxQueuedBytes: number
  /** Text is skipped: an app may send its own, such as a keep-alive, and stock peers carry on after it. */
  read(into: Sender<Frame>, onEnd: (reason: unknown) => void): void
  write(frames: Uint8Array[]): void
  /** Runs `write` a step later, so that what is sent meanwhile can go along. */
  soon(write: () => void): void
  hangUp(reason: unknown): void
  /** What it can tell of an accepted socket besides. */
  traits?(): MediumTraits
}

export interface DialOptions {
  protocols?: string | string[] | undefined
  headers?: Record<string, string> | undefined
  maxMessageBytes?: number | undefined
}

export const OPEN = 1
