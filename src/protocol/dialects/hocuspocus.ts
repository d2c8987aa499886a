import type { Dialect } from './dialect.js'

/** The peer at the other end of a lane that this end accepted. */
export const HOCUSPOCUS_PROVIDER: Dialect = { name: 'Hocuspocus provider' }
/** The peer at the other end of a lane that this end dialled. */
export const HOCUSPOCUS_SERVER: Dialect = { name: 'Hocuspocus server' }
