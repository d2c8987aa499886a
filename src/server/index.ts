/**
 * A server for y-websocket clients, Hocuspocus providers and this library's own client, on one port.
 *
 * @module ysync-connector/server
 */
export type { AccessRequest, AccessTarget, Authorize, Decision, Grant } from './access/grants.js'
export type { ConnectionEvent, ServerEvents } from './events.js'
export type { Address, ListenOptions } from './http/listen.js'
export type { UpgradeCheck, UpgradeRefusal } from './http/checks.js'
export type { Health } from './monitor.js'
export type { ServerLimits, ServerMode, ServerOptions } from './options.js'
export type { AcceptOptions } from './accept/acceptor.js'
export { createServer, type Server } from './server.js'
