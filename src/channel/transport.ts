import type { Dialect } from '../protocol/dialects/dialect.js'
import type { Receiver, Sender } from './channel.js'

/** Binary data in any form that a medium may hand over. */
export type Frame = Uint8Array | ArrayBuffer | ArrayBufferView | Blob

/** A frame as the core sends it. `WebSocket`, `RTCDataChannel` and `fetch` take this type with no cast. */
export type Bytes = Uint8Array<ArrayBuffer>

/** Two queues of frames, and what the core should know of the medium behind them. */
export interface Transport {
  /** The core writes here. Frames are shared between peers, so never change or transfer one. */
  localSender: Sender<Uint8Array>
  /** The core reads here. Close it when the medium goes, with the cause if there is one. */
  remoteReceiver: Receiver<Frame>
  /** The largest frame that the medium takes, 256 or more. Larger messages travel in chunks. */
  maxFrameBytes?: number
  /** True if every member hears every frame. A member may also hear its own. */
  broadcast?: boolean
  /**
   * True if the medium takes every frame at once and cannot say that it is busy, like `postMessage`.
   * `checkTransport` then does not expect the sender to wait.
   */
  fireAndForget?: boolean
  /** Whether this end dialled or accepted. */
  role?: 'dialled' | 'accepted'
  /**
   * Asks the medium itself for a sign of life, and resolves on one. With it, a stock peer that has
   * nothing to say is not taken for dead.
   */
  ping?: (() => Promise<void>) | undefined
  /** Set this where bandwidth counts, to ask a ysync-connector peer for a large first sync in compressed form. */
  compress?: boolean
  /** @internal How many bytes have arrived, counting those of a frame that is not yet whole. */
  bytesRead?: (() => number) | undefined
  /** @internal This end is billed while it is awake, and its platform answers `pingPlatform` and closes dead sockets. */
  hibernates?: boolean
  /** @internal Asks for a sign of life that the peer's platform can give while the peer sleeps. */
  pingPlatform?: (() => Promise<void>) | undefined
  /** @internal How the peer behaves unless it sends our hello. By default as y-websocket does. */
  dialect?: Dialect
  /** @internal The same object for all transports that share one socket, and so share its limits. */
  socket?: object
}

/** What a transport says about its medium: all but the two queues. */
export type MediumTraits = Omit<Transport, 'localSender' | 'remoteReceiver'>

/** What a factory is told about the attempt that it serves. */
export interface TransportRequest {
  /** The document to carry. */
  docId: string
  /** Aborts when the attempt is over: give up dialling then. */
  signal: AbortSignal
  /** The current value of the connection's `token` option. */
  token?: string | undefined
  /** The context's limit, for a medium that can refuse a larger message before it has buffered it. */
  maxMessageBytes?: number
}

/** Makes a transport. It is called once for each attempt to connect. */
export interface TransportFactory {
  (request: TransportRequest): Transport | Promise<Transport>
  /** Set this if the factory can be called again after a failure. The `reconnect` option overrides it. */
  reconnect?: boolean
  /** Set this if the factory keeps documents apart by `docId`. Subdocuments then sync through it too. */
  subdocs?: boolean
}

/** How much may arrive unread from a medium that cannot be paused. */
export const MAX_UNREAD_BYTES = 128 * 1024 * 1024
