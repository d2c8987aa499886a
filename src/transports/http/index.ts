/**
 * A transport for networks that block WebSockets, and a way to use it only there.
 *
 * @module ysync-connector/http
 */
export { httpConnector, type HttpOptions } from './connector.js'
export { fallback, type FallbackOptions } from './fallback/fallback.js'
