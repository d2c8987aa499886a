import { SyncError } from '../../../base/errors.js'
import type {
  AppendCall,
  AppendedChunk,
  Chunk,
  ChunkEnd,
  ChunkSlice,
  RecordStore,
  StoreCall,
} from '../../record-store.js'
import { fromPages, lastPageOf, pagesOf, toPages } from '../pages.js'
import type { Handle, Integer, Values } from './handle.js'

// The pages of a chunk get consecutive ids, so `id - page` is the same for all, and names the chunk.
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS ysync_chunks (
    id INTEGER PRIMARY KEY AUTOINCREMENT, doc_id TEXT NOT NULL, page INTEGER NOT NULL, bytes BLOB NOT NULL);
  CREATE INDEX IF NOT EXISTS ysync_chunks_by_doc ON ysync_chunks (doc_id, id - page);
  CREATE TABLE IF NOT EXISTS ysync_aside (
    id INTEGER PRIMARY KEY AUTOINCREMENT, doc_id TEXT NOT NULL,
    kept_at TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP, bytes BLOB NOT NULL)`

export class SqliteStore implements RecordStore {
  private hasSchema = false

  constructor(
    private readonly handle: Handle,
    private readonly isReadOnly: boolean,
  ) {}

  list(call?: StoreCall): Promise<string[]> {
    return this.reading(call, () =>
      this.handle
        .query<{ doc_id: string }>('SELECT DISTINCT doc_id FROM ysync_chunks')
        .map((row) => row.doc_id),
    )
  }

  chunks(docId: string, call?: StoreCall): Promise<Chunk[]> {
    return this.reading(call, () => this.chunksOf(docId))
  }

  read(docId: string, slices: ChunkSlice[], call?: StoreCall): Promise<(Uint8Array | undefined)[]> {
    const sql = `SELECT CASE WHEN page BETWEEN ? AND ? THEN CAST(bytes AS BLOB) END AS bytes
      FROM ysync_chunks WHERE doc_id = ? AND id - page = ? ORDER BY id`
    return this.reading(call, () =>
      slices.map((slice) => {
        const rows = this.handle.query<{ bytes: Uint8Array | null }>(
          sql,
          ...pagesOf(slice),
          docId,
          Number(slice.id),
        )
        const pages = rows.flatMap(({ bytes }) => (bytes ? [bytes] : []))
        return rows.length > 0 ? fromPages(pages, slice) : undefined
      }),
    )
  }

  append(docId: string, bytes: Uint8Array, call?: AppendCall): Promise<AppendedChunk> {
    return this.writing(call, () => {
      const follows = call?.after && this.holds(docId, call.after)
      return { ...this.insert(docId, bytes), follows }
    })
  }

  create(docId: string, bytes: Uint8Array, call?: StoreCall): Promise<void> {
    return this.writing(call, () => {
      if (this.chunksOf(docId).length === 0) this.insert(docId, bytes)
    })
  }

  replace(docId: string, old: Chunk[], bytes: Uint8Array, call?: StoreCall): Promise<Chunk | undefined> {
    return this.writing(call, () => {
      const present = new Set(this.chunksOf(docId).map(({ id }) => id))
      if (!old.every(({ id }) => present.has(id))) return undefined
      for (const { id } of old) {
        this.handle.query(
          'DELETE FROM ysync_chunks WHERE doc_id = ? AND id - page = ? RETURNING id',
          docId,
          Number(id),
        )
      }
      return this.insert(docId, bytes)
    })
  }

  keepAside(docId: string, bytes: Uint8Array, call?: StoreCall): Promise<string> {
    const sql = 'INSERT INTO ysync_aside (doc_id, bytes) VALUES (?, coalesce(?, zeroblob(0))) RETURNING id'
    return this.writing(call, () => `row ${this.insertRow(sql, docId, bytes)} of the table ysync_aside`)
  }

  delete(docId: string, call?: StoreCall): Promise<void> {
    return this.writing(
      call,
      () => void this.handle.query('DELETE FROM ysync_chunks WHERE doc_id = ? RETURNING id', docId),
    )
  }

  close(): Promise<void> {
    this.handle.forgetStatements()
    return Promise.resolve()
  }

  private chunksOf(docId: string): Chunk[] {
    const sql = `SELECT id - page AS chunk, sum(length(bytes)) AS size
      FROM ysync_chunks WHERE doc_id = ? GROUP BY id - page ORDER BY id - page`
    const rows = this.handle.query<{ chunk: Integer; size: Integer }>(sql, docId)
    return rows.map(({ chunk, size }) => ({ id: String(chunk), size: Number(size) }))
  }

  private insert(docId: string, bytes: Uint8Array): Chunk {
    const sql = 'INSERT INTO ysync_chunks (doc_id, page, bytes) VALUES (?, ?, ?) RETURNING id'
    const [id] = toPages(bytes).map((part, page) => this.insertRow(sql, docId, page, part))
    return { id: id as string, size: bytes.length }
  }

  private insertRow(sql: string, ...values: Values): string {
    return String(this.handle.query<{ id: Integer }>(sql, ...values)[0]?.id)
  }

  private holds(docId: string, { id, size, seal }: ChunkEnd): boolean {
    const sql =
      'SELECT 1 FROM ysync_chunks WHERE id = ? AND doc_id = ? AND page = ? AND length(bytes) = ? AND substr(bytes, -4) = ?'
    const { page, length } = lastPageOf(size)
    return this.handle.query(sql, Number(id) + page, docId, page, length, seal.slice(-length)).length > 0
  }

  private reading<T>(call: StoreCall | undefined, work: () => T): Promise<T> {
    return this.handle.whenUnlocked(() => {
      if (!this.hasSchema) this.prepareSchema()
      // After a failure, the tables may be what is missing.
      this.hasSchema = false
      const result = work()
      this.hasSchema = true
      return result
    }, call?.signal)
  }

  private prepareSchema(): void {
    if (this.handle.query("SELECT 1 FROM sqlite_master WHERE name = 'ysync_chunks'").length > 0) return
    if (this.isReadOnly) {
      const message =
        'This SQLite database is no store: it has no table ysync_chunks. ' +
        'Check the path. A copy of a database in use may lack what is still in its -wal file.'
      throw new SyncError('invalid-argument', message)
    }
    this.handle.transaction(() => this.handle.db.exec(SCHEMA))
  }

  private writing<T>(call: StoreCall | undefined, work: () => T): Promise<T> {
    return this.reading(call, () => this.handle.transaction(work))
  }
}
