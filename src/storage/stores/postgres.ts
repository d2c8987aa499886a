import { SyncError } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'
import { createStorage, type StorageOptions } from '../create-storage.js'
import { readOnlyStorage } from '../read-only.js'
import type { StorageWithTools } from '../tools/tools.js'
import { checkPool, type PostgresPool, type PostgresQueryable } from './postgres/pool.js'
import { PostgresStore } from './postgres/store.js'

export type { PostgresPool, PostgresQueryable }

/** Options for `postgresStorage`. */
export interface PostgresStorageOptions extends StorageOptions {
  /** Starts the names of the two tables: up to 40 letters, digits and underscores. Default: `'ysync_'`. */
  tablePrefix?: string
  /** For the tools that read: writes nothing, and refuses a database that lacks the tables. */
  readOnly?: boolean
}

/**
 * Keeps documents in PostgreSQL, where any number of servers may share them. It creates its two tables
 * if need be, and never ends the pool.
 */
export function postgresStorage(pool: PostgresPool, options: PostgresStorageOptions = {}): StorageWithTools {
  const { tablePrefix = 'ysync_', readOnly = false } = options
  if (typeof tablePrefix !== 'string' || !/^([a-z_]\w{0,39})?$/i.test(tablePrefix)) {
    const rule = 'up to 40 letters, digits and underscores, and not start with a digit'
    throw new SyncError('invalid-argument', `tablePrefix must be ${rule}; got ${JSON.stringify(tablePrefix)}`)
  }
  checkPool(pool)
  // With no listener, an idle client that loses its connection ends the process. One listener is enough.
  pool.off('error', ignore)
  pool.on('error', ignore)
  const store = new PostgresStore(pool, tablePrefix.toLowerCase(), readOnly)
  return readOnly ? readOnlyStorage(store) : createStorage(store, options)
}
