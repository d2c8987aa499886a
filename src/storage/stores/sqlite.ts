import { SyncError } from '../../base/errors.js'
import { createStorage } from '../create-storage.js'
import { readOnlyStorage } from '../read-only.js'
import { fromPages, pagesOf, toPages } from './pages.js'
import type { Chunk, ChunkSlice, RecordStore } from '../record-store.js'
import type { StorageWithTools } from '../tools/tools.js'

/** The part of a prepared statement that `sqliteStorage` uses. */
export interface SqliteStatement {
  /** Runs the statement and gives its rows. */
  all(...values: (string | number | Uint8Array)[]): unknown[]
}

/** The part of a `better-sqlite3` `Database` or a `node:sqlite` `DatabaseSync` that `sqliteStorage` uses. */
export interface SqliteDatabase {
  /** Runs statements that give no rows. */
  exec(sql: string): unknown
  /** Compiles one statement. */
  prepare(sql: string): SqliteStatement
}

/** Options for `sqliteStorage`. */
export interface SqliteStorageOptions {
  /** For the tools that read: writes nothing, and refuses a database that lacks the tables. */
  readOnly?: boolean
}

// The pages of a chunk get consecutive ids, so `id - page` is the same for all, and names the chunk.
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS ysync_chunks (
    id INTEGER PRIMARY KEY AUTOINCREMENT, doc_id TEXT NOT NULL, page INTEGER NOT NULL, bytes BLOB NOT NULL);
  CREATE INDEX IF NOT EXISTS ysync_chunks_by_doc ON ysync_chunks (doc_id, id - page);
  CREATE TABLE IF NOT EXISTS ysync_aside (
    id INTEGER PRIMARY KEY AUTOINCREMENT, doc_id TEXT NOT NULL,
    kept_at TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP, bytes BLOB NOT NULL)`

/** Under anything less, such as better-sqlite3's default in WAL mode, a power cut can undo a commit. */
const DURABLE = 'PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON'

/** Integers are bigints if the user has asked the driver for that. */
type Integer = number | bigint

/**
 * Keeps documents in the tables `ysync_chunks` and `ysync_aside` of your database, and creates them if
 * need be. Its commits are fully synced, whatever the handle's own setting. It never closes the handle.
 */
export function sqliteStorage(db: SqliteDatabase, options: SqliteStorageOptions = {}): StorageWithTools {
  if (typeof (db as Partial<SqliteDatabase> | undefined)?.prepare !== 'function') {
    throw new SyncError(
      'invalid-argument',
      'sqliteStorage needs an open better-sqlite3 or node:sqlite database',
    )
  }
  return options.readOnly
    ? readOnlyStorage(new SqliteStore(db, true))
    : createStorage(new SqliteStore(db, false))
}

class SqliteStore implements RecordStore {
  private readonly statements = new Map<string, SqliteStatement>()
  private hasSchema = false

  constructor(
    private readonly db: SqliteDatabase,
    private readonly isReadOnly: boolean,
  ) {}

  list(): Promise<string[]> {
    return this.reading(() =>
      this.query<{ doc_id: string }>('SELECT DISTINCT doc_id FROM ysync_chunks').map((row) => row.doc_id),
    )
  }

  chunks(docId: string): Promise<Chunk[]> {
    return this.reading(() => this.chunksOf(docId))
  }

  read(docId: string, slices: ChunkSlice[]): Promise<(Uint8Array | undefined)[]> {
    const sql = `SELECT CASE WHEN page BETWEEN ? AND ? THEN CAST(bytes AS BLOB) END AS bytes
      FROM ysync_chunks WHERE doc_id = ? AND id - page = ? ORDER BY id`
    return this.reading(() =>
      slices.map((slice) => {
        const rows = this.query<{ bytes: Uint8Array | null }>(sql, ...pagesOf(slice), docId, Number(slice.id))
        const pages = rows.flatMap(({ bytes }) => (bytes ? [bytes] : []))
        return rows.length > 0 ? fromPages(pages, slice) : undefined
      }),
    )
  }

  append(docId: string, bytes: Uint8Array): Promise<Chunk> {
    return this.writing(() => this.insert(docId, bytes))
  }

  create(docId: string, bytes: Uint8Array): Promise<void> {
    return this.writing(() => {
      if (this.chunksOf(docId).length === 0) this.insert(docId, bytes)
    })
  }

  replace(docId: string, old: Chunk[], bytes: Uint8Array): Promise<Chunk | undefined> {
    return this.writing(() => {
      const present = new Set(this.chunksOf(docId).map(({ id }) => id))
      if (!old.every(({ id }) => present.has(id))) return undefined
      for (const { id } of old) {
        this.query(
          'DELETE FROM ysync_chunks WHERE doc_id = ? AND id - page = ? RETURNING id',
          docId,
          Number(id),
        )
      }
      return this.insert(docId, bytes)
    })
  }

  keepAside(docId: string, bytes: Uint8Array): Promise<string> {
    const sql = 'INSERT INTO ysync_aside (doc_id, bytes) VALUES (?, coalesce(?, zeroblob(0))) RETURNING id'
    return this.writing(() => `row ${this.insertRow(sql, docId, bytes)} of the table ysync_aside`)
  }

  delete(docId: string): Promise<void> {
    return this.writing(
      () => void this.query('DELETE FROM ysync_chunks WHERE doc_id = ? RETURNING id', docId),
    )
  }

  close(): Promise<void> {
    this.statements.clear()
    return Promise.resolve()
  }

  private chunksOf(docId: string): Chunk[] {
    const sql = `SELECT id - page AS chunk, sum(length(bytes)) AS size
      FROM ysync_chunks WHERE doc_id = ? GROUP BY id - page ORDER BY id - page`
    const rows = this.query<{ chunk: Integer; size: Integer }>(sql, docId)
    return rows.map(({ chunk, size }) => ({ id: String(chunk), size: Number(size) }))
  }

  private insert(docId: string, bytes: Uint8Array): Chunk {
    const sql = 'INSERT INTO ysync_chunks (doc_id, page, bytes) VALUES (?, ?, ?) RETURNING id'
    const [id] = toPages(bytes).map((part, page) => this.insertRow(sql, docId, page, part))
    return { id: id as string, size: bytes.length }
  }

  private insertRow(sql: string, ...values: Parameters<SqliteStatement['all']>): string {
    return String(this.query<{ id: Integer }>(sql, ...values)[0]?.id)
  }

  private query<Row>(sql: string, ...values: Parameters<SqliteStatement['all']>): Row[] {
    const statement = this.statements.get(sql) ?? this.db.prepare(sql)
    this.statements.set(sql, statement)
    return statement.all(...values) as Row[]
  }

  private reading<T>(work: () => T): Promise<T> {
    return new Promise((resolve) => {
      if (!this.hasSchema) this.prepareSchema()
      this.hasSchema = true
      resolve(work())
    })
  }

  private prepareSchema(): void {
    if (this.query("SELECT 1 FROM sqlite_master WHERE name = 'ysync_chunks'").length > 0) return
    if (this.isReadOnly) {
      const message =
        'This SQLite database is no store: it has no table ysync_chunks. ' +
        'Check the path. A copy of a database in use may lack what is still in its -wal file.'
      throw new SyncError('invalid-argument', message)
    }
    this.transaction(() => this.db.exec(SCHEMA))
  }

  private writing<T>(work: () => T): Promise<T> {
    return this.reading(() => this.transaction(work))
  }

  /** Throws inside a transaction of the user's, which might yet roll back what we called stored. */
  private transaction<T>(work: () => T): T {
    const { db } = this
    const restore = ['synchronous', 'fullfsync'].map((name) => {
      const [row] = db.prepare(`PRAGMA ${name}`).all() as Record<string, Integer>[]
      return `PRAGMA ${name} = ${Number(row?.[name])}`
    })
    db.exec(DURABLE)
    try {
      db.exec('BEGIN IMMEDIATE')
      try {
        const result = work()
        db.exec('COMMIT')
        return result
      } catch (error) {
        this.rollBack()
        throw error
      }
    } finally {
      db.exec(restore.join(';'))
    }
  }

  private rollBack(): void {
    try {
      this.db.exec('ROLLBACK')
    } catch {
      // After some errors, such as a full disk, SQLite has rolled back already.
    }
  }
}
