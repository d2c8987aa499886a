/**
 * The core, the four built-in transports, and helpers for writing your own.
 *
 * @module ysync-connector
 */
export { SyncError, type SyncErrorCode } from './base/errors.js'
export {
  channel,
  type ChannelEnd,
  type ChannelOptions,
  type Receiver,
  type Sender,
} from './channel/channel.js'
export type {
  Bytes,
  Frame,
  MediumTraits,
  Transport,
  TransportFactory,
  TransportRequest,
} from './channel/transport.js'
export {
  webSocketConnector,
  type WebSocketOptions,
  type WebSocketTarget,
} from './transports/websocket/connector.js'
export type { WebSocketLike } from './transports/websocket/socket.js'
export type { Connection } from './connection/connection.js'
export type {
  ConnectionEvents,
  ConnectionOptions,
  ConnectionStatus,
  Progress,
  ReconnectOptions,
} from './connection/options.js'
export { createContext, type Context } from './context/context.js'
export type { ChangeEvent, ContextEvents, DocumentEvent, EventSubject } from './context/events.js'
export { handleConnector } from './context/handle-connector.js'
export type { ContextOptions, Hooks } from './context/options.js'
export { startAfresh } from './context/start-afresh.js'
export type { Limits } from './base/limits.js'
export type { DocumentHandle, OpenOptions } from './context/handle.js'
export type { Access, Receipt } from './protocol/messages.js'
export type { DocumentStorage } from './storage/contract.js'
export { broadcastChannelConnector } from './transports/broadcast-channel.js'
export { messageTransport, type MessageMedium, type OpenMedium } from './transports/custom/messages.js'
export {
  streamTransport,
  type ByteStreams,
  type NodeReadable,
  type NodeWritable,
  type StreamOptions,
} from './transports/custom/stream.js'
export { textTransport } from './transports/custom/text.js'
export { withLogging } from './transports/logging/with-logging.js'
export { memoryPipe, type MemoryPipeOptions } from './transports/memory.js'
export { messagePortConnector, type PortLike } from './transports/message-port.js'
export {
  acceptMultiplex,
  type AcceptedMultiplex,
  type AcceptMultiplexOptions,
  type IncomingDocument,
} from './transports/multiplex/accept.js'
export { multiplex } from './transports/multiplex/dial.js'
