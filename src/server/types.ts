/** The types that both entries export. */
export type { AcceptOptions } from './accept/acceptor.js'
export type { RequestCheck, UpgradeRefusal } from './accept/checks.js'
export type { HostSocket, SocketListener } from './accept/hosted-socket.js'
export type {
  AccessRequest,
  AccessTarget,
  Authorize,
  Decision,
  Grant,
  RequestHeaders,
} from './access/grants.js'
export type { ApiOptions } from './api/options.js'
export type { ConnectionEvent, RefusalEvent, ServerEvents } from './events.js'
export type { Health } from './monitor/monitor.js'
export type { PresenceEvent, ServerLimits, ServerMode, SyncServerOptions } from './options.js'
export type { VersionOptions } from './versions/options.js'
export type { RestoreOptions, Version, Versions } from './versions/versions.js'
export type { CloseOptions, SyncServer } from './server.js'
