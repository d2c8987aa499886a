/**
 * React hooks for a document, its values, its presence and its status.
 *
 * @module ysync-connector/react
 */
export { useDocument } from './use-document.js'
export { usePresence, type PeerPresence } from './use-presence.js'
export { useStatus } from './use-status.js'
export { useValue, type SharedType } from './use-value.js'
