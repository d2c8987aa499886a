import type { Dialect } from './dialect.js'

/** The peer at the other end of a lane that this end dialled. */
export const HOCUSPOCUS_SERVER: Dialect = {
  capabilities: ['auth', 'stateless'],
  maxBytes: Infinity,
  isStock: true,
  speaksFirst: false,
  countsReplies: false,
  takesHelloAgain: false,
}

/** The peer at the other end of a lane that this end accepted. */
export const HOCUSPOCUS_PROVIDER: Dialect = { ...HOCUSPOCUS_SERVER, speaksFirst: true, countsReplies: true }
