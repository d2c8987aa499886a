/**
 * A `WebsocketProvider` that takes the place of y-websocket's.
 *
 * @module ysync-connector/y-websocket
 */
export { messageAuth, messageAwareness, messageQueryAwareness, messageSync } from './handlers.js'
export type { MessageHandler, WebsocketProviderEvents, WebsocketProviderOptions } from './provider.js'
export { WebsocketProvider } from './provider.js'
