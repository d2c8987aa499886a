import { describe, SyncError } from '../base/errors.js'
import type { ObjectStorage } from './platform.js'

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS ysync_pages (
    doc_id TEXT NOT NULL, chunk TEXT NOT NULL, start INTEGER NOT NULL, bytes BLOB NOT NULL, UNIQUE (doc_id, start));
  CREATE TABLE IF NOT EXISTS ysync_aside (
    id INTEGER PRIMARY KEY, doc_id TEXT NOT NULL, kept_at TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP, bytes BLOB NOT NULL);
  CREATE TABLE IF NOT EXISTS ysync_presence (socket TEXT PRIMARY KEY, json TEXT NOT NULL)`

/** An object's SQLite. The tables wait for the first write, so that a mere visit leaves nothing to pay for. */
export class Database {
  readonly #storage: ObjectStorage

  constructor(storage: ObjectStorage) {
    this.#storage = storage
    try {
      storage.sql.exec('SELECT 1')
    } catch (cause) {
      const message = `This needs the storage of a Durable Object with SQLite; list its class in new_sqlite_classes (${describe(cause)})`
      throw new SyncError('invalid-argument', message, { cause })
    }
  }

  /** Runs a statement for which a missing table is the same as an empty one. */
  query<Row>(sql: string, ...values: unknown[]): Row[] {
    try {
      return [...this.#storage.sql.exec(sql, ...values)] as Row[]
    } catch (thrown) {
      if (isTableMissing(thrown)) return []
      throw thrown
    }
  }

  insert<Row>(sql: string, ...values: unknown[]): Row[] {
    const run = (): Row[] => [...this.#storage.sql.exec(sql, ...values)] as Row[]
    try {
      return run()
    } catch (thrown) {
      if (!isTableMissing(thrown)) throw thrown
      this.#storage.sql.exec(SCHEMA)
      return run()
    }
  }

  /** Does the work at once, all of it or none, and resolves when it is durable. */
  async commit<T>(work: () => T): Promise<T> {
    const result = this.#storage.transactionSync(work)
    await this.#storage.sync()
    return result
  }
}

const isTableMissing = (thrown: unknown): boolean => describe(thrown).includes('no such table')
