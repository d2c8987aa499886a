/**
 * A server in a Cloudflare Durable Object, which stores in its SQLite and hibernates while nobody edits.
 *
 * @module ysync-connector/cloudflare
 */
export type { ObjectNamespace, ObjectSocket, ObjectState, ObjectStorage } from './platform.js'
export { routeToDocument } from './route.js'
export type { SyncObjectOptions } from './server.js'
export { durableObjectStorage, type DurableObjectStorageOptions } from './store.js'
export { withSync, type SyncObject } from './with-sync.js'
