/**
 * A `WebsocketProvider` that takes the place of y-websocket's.
 *
 * @module ysync-connector/y-websocket
 */
export { messageAuth, messageAwareness, messageQueryAwareness, messageSync } from './handlers.js'
export type { MessageHandler } from './handlers.js'
export type { WebsocketProviderEvents, WebsocketProviderOptions } from './options.js'
export { WebsocketProvider } from './provider.js'
