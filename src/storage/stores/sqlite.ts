import { createStorage, type StorageOptions } from '../create-storage.js'
import { readOnlyStorage } from '../read-only.js'
import type { StorageWithTools } from '../tools/tools.js'
import { checkDatabase, Handle, type SqliteDatabase, type SqliteStatement } from './sqlite/handle.js'
import { SqliteStore } from './sqlite/store.js'

export type { SqliteDatabase, SqliteStatement }

/** Options for `sqliteStorage`. */
export interface SqliteStorageOptions extends StorageOptions {
  /** For the tools that read: writes nothing, and refuses a database that lacks the tables. */
  readOnly?: boolean
}

/**
 * Keeps documents in the tables `ysync_chunks` and `ysync_aside` of your database, and creates them if
 * need be. Its commits are fully synced, whatever the handle's own setting. It never closes the handle.
 */
export function sqliteStorage(db: SqliteDatabase, options: SqliteStorageOptions = {}): StorageWithTools {
  const { readOnly = false } = options
  checkDatabase(db)
  const store = new SqliteStore(new Handle(db), readOnly)
  return readOnly ? readOnlyStorage(store) : createStorage(store, options)
}
