import { systemClock } from '../base/clock.js'
import { checkNames, describe, SyncError } from '../base/errors.js'
import { pack } from '../base/pack.js'
import { createStorage } from '../storage/create-storage.js'
import { joinRecords } from '../storage/format/record.js'
import type { AppendCall, AppendedChunk, Chunk, ChunkSlice, RecordStore } from '../storage/record-store.js'
import type { StorageWithTools } from '../storage/tools/tools.js'
import { Database } from './database.js'
import type { ObjectStorage } from './platform.js'

/** Options of {@link durableObjectStorage}. */
export interface DurableObjectStorageOptions {
  /**
   * The least time between two writes, from 0 to 4,000. Each write is billed, so edits that come sooner
   * share the next one. They are passed on at once, and confirmed as `'stored'` after it. Default 1,000.
   */
  writeIntervalMs?: number | undefined
}

interface Page {
  chunk: string
  start: number
  bytes: ArrayBuffer
}

/** Well within the 2 MB that a row may hold, and cheap to load for a part of it. */
const PAGE_BYTES = 256 * 1024
/** An append rewrites the last page if that stays this small. */
const GROWING_PAGE_BYTES = 16 * 1024
/** An edit can wait for two intervals, and a write that takes 10 s counts as failing. */
const MAX_INTERVAL_MS = 4000

/** Keeps documents in a Durable Object's SQLite, in tables whose names start with `ysync_`. */
export function durableObjectStorage(
  storage: ObjectStorage,
  options: DurableObjectStorageOptions = {},
): StorageWithTools {
  checkNames('option', options, ['writeIntervalMs'])
  const { writeIntervalMs: ms = 1000 } = options
  if (typeof ms !== 'number' || !(ms >= 0 && ms <= MAX_INTERVAL_MS)) {
    const message = `writeIntervalMs must be a number from 0 to ${MAX_INTERVAL_MS}; got ${describe(ms)}`
    throw new SyncError('invalid-argument', message)
  }
  return createStorage(new PageStore(new Database(storage), ms))
}

/**
 * A document is one chunk that grows, as a file does, cut into pages. Rows are billed when written, read
 * and deleted, so most appends change one row, and few rows are left for waking and compaction.
 */
class PageStore implements RecordStore {
  readonly #db: Database
  readonly #intervalMs: number
  #appendedAt = -Infinity

  constructor(db: Database, intervalMs: number) {
    this.#db = db
    this.#intervalMs = intervalMs
  }

  list(): Promise<string[]> {
    const rows = this.#db.query<{ doc_id: string }>('SELECT doc_id FROM ysync_pages WHERE start = 0')
    return Promise.resolve(rows.map((row) => row.doc_id))
  }

  chunks(docId: string): Promise<Chunk[]> {
    const chunk = this.#chunkOf(docId)
    return Promise.resolve(chunk ? [chunk] : [])
  }

  read(docId: string, slices: ChunkSlice[]): Promise<(Uint8Array | undefined)[]> {
    const sql = `SELECT start, bytes FROM ysync_pages WHERE doc_id = ?1 AND chunk = ?2 AND start < ?4
      AND start >= (SELECT max(start) FROM ysync_pages WHERE doc_id = ?1 AND start <= ?3) ORDER BY start`
    const readOne = ({ id, offset, length }: ChunkSlice): Uint8Array | undefined => {
      const pages = this.#db.query<Page>(sql, docId, id, offset, offset + Math.max(length, 1))
      if (!pages[0]) return undefined
      const from = offset - pages[0].start
      return pack(pages.map(({ bytes }) => new Uint8Array(bytes))).subarray(from, from + length)
    }
    return Promise.resolve(slices.map(readOne))
  }

  async append(docId: string, bytes: Uint8Array, { after, signal }: AppendCall = {}): Promise<AppendedChunk> {
    const waitMs = this.#appendedAt + this.#intervalMs - Date.now()
    if (waitMs > 0) await new Promise<void>((resolve) => systemClock.after(waitMs, resolve))
    signal?.throwIfAborted()
    this.#appendedAt = Date.now()
    return this.#db.commit(() => {
      const sql = 'SELECT chunk, start, bytes FROM ysync_pages WHERE doc_id = ? ORDER BY start DESC LIMIT 1'
      const [last] = this.#db.query<Page>(sql, docId)
      if (!last) return { ...this.#rewrite(docId, bytes), follows: after && false }
      const { chunk: id, start } = last
      const size = start + last.bytes.byteLength
      const sealed = joinRecords([bytes], size)
      if (last.bytes.byteLength + sealed.length > GROWING_PAGE_BYTES) this.#addPages(docId, id, size, sealed)
      else {
        const grown = pack([new Uint8Array(last.bytes), sealed])
        this.#db.query('UPDATE ysync_pages SET bytes = ? WHERE doc_id = ? AND start = ?', grown, docId, start)
      }
      return { id, size: size + bytes.length, follows: after && after.id === id && after.size <= size }
    })
  }

  create(docId: string, bytes: Uint8Array): Promise<void> {
    return this.#db.commit(() => {
      if (!this.#chunkOf(docId)) this.#rewrite(docId, bytes)
    })
  }

  replace(docId: string, [old]: Chunk[], bytes: Uint8Array): Promise<Chunk | undefined> {
    return this.#db.commit(() => {
      const now = this.#chunkOf(docId)
      return now && now.id === old?.id && now.size === old.size ? this.#rewrite(docId, bytes) : undefined
    })
  }

  keepAside(docId: string, bytes: Uint8Array): Promise<string> {
    const sql = 'INSERT INTO ysync_aside (doc_id, bytes) VALUES (?, ?) RETURNING id'
    return this.#db.commit(() => {
      const rows = toPages(bytes).flatMap((page) => this.#db.insert<{ id: number }>(sql, docId, page))
      return `the table ysync_aside, at id ${rows.map(({ id }) => id).join(', ')}`
    })
  }

  delete(docId: string): Promise<void> {
    return this.#db.commit(() => this.#remove(docId))
  }

  #chunkOf(docId: string): Chunk | undefined {
    const sql = `SELECT chunk AS id, start + length(bytes) AS size
      FROM ysync_pages WHERE doc_id = ? ORDER BY start DESC LIMIT 1`
    return this.#db.query<Chunk>(sql, docId)[0]
  }

  #rewrite(docId: string, bytes: Uint8Array): Chunk {
    const id = crypto.randomUUID()
    this.#remove(docId)
    this.#addPages(docId, id, 0, bytes)
    return { id, size: bytes.length }
  }

  #remove(docId: string): void {
    this.#db.query('DELETE FROM ysync_pages WHERE doc_id = ?', docId)
  }

  #addPages(docId: string, id: string, start: number, bytes: Uint8Array): void {
    const sql = 'INSERT INTO ysync_pages (doc_id, chunk, start, bytes) VALUES (?, ?, ?, ?)'
    toPages(bytes).forEach((page, index) => this.#db.insert(sql, docId, id, start + index * PAGE_BYTES, page))
  }
}

const toPages = (bytes: Uint8Array): Uint8Array[] =>
  Array.from({ length: Math.ceil(bytes.length / PAGE_BYTES) }, (_, index) =>
    bytes.subarray(index * PAGE_BYTES, (index + 1) * PAGE_BYTES),
  )
