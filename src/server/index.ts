/**
 * A server for y-websocket clients, Hocuspocus providers and this library's own client, on one port.
 *
 * @module ysync-connector/server
 */
export type { Address, ListenOptions } from './node/listen.js'
export { createServer, type Server, type ServerOptions, type UpgradeCheck } from './node/server.js'
export type * from './types.js'
