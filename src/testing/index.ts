/**
 * A simulated network for testing peers, and conformance checks for transports and stores.
 *
 * @module ysync-connector/testing
 */
export { checkStorage } from './check-storage.js'
