import type { Dialect } from './dialect.js'

/** A y-websocket client or server, and any peer until it shows that it is something else. */
export const Y_WEBSOCKET: Dialect = {
  capabilities: [],
  maxBytes: Infinity,
  isStock: true,
  takesHelloAgain: true,
  denial: (reason) => ({ type: 'denied', reason }),
}
