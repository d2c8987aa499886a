import { SyncError } from '../../../base/errors.js'
import type {
  AppendCall,
  AppendedChunk,
  Chunk,
  ChunkSlice,
  RecordStore,
  StoreCall,
} from '../../record-store.js'
import { Lazy } from '../lazy.js'
import { withClient, type PostgresPool, type Query } from './pool.js'

/** Gives this transaction a durable commit, unless the database already asks for one of some kind. */
const DURABLE = `CASE WHEN current_setting('synchronous_commit') = 'off'
  THEN set_config('synchronous_commit', 'on', true) END`

/**
 * At a stricter level, the work would not see what a lock's last holder did. The time-out frees the
 * lock of a server that has frozen or been cut off.
 */
const BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '30s'"

/** An index entry has a size limit and an id has none, so the index holds the start of the id. */
const OF_DOCUMENT = 'left(doc_id, 255) = left($1, 255) AND doc_id = $1'

const NO_SUCH_TABLE = '42P01'

/** Every result is asked for as text, since a pool may have parsers of its own for other types. */
export class PostgresStore implements RecordStore {
  private readonly table: string
  private readonly asideTable: string
  private readonly schema = new Lazy((signal) => this.createSchema(signal))

  constructor(
    private readonly pool: PostgresPool,
    prefix: string,
    private readonly isReadOnly: boolean,
  ) {
    this.table = `${prefix}chunks`
    this.asideTable = `${prefix}aside`
  }

  async list(call?: StoreCall): Promise<string[]> {
    const sql = `SELECT DISTINCT doc_id FROM ${this.table}`
    return (await this.run(call, (query) => query<{ doc_id: string }>(sql))).map((row) => row.doc_id)
  }

  /** Ids can commit out of order, so "all after the last one seen" would miss some: this lists all. */
  async chunks(docId: string, call?: StoreCall): Promise<Chunk[]> {
    const sql = `SELECT id::text, length(bytes)::text AS size FROM ${this.table} c WHERE ${OF_DOCUMENT} ORDER BY c.id`
    const rows = await this.run(call, (query) => query<{ id: string; size: string }>(sql, docId))
    return rows.map(({ id, size }) => ({ id, size: Number(size) }))
  }

  async read(docId: string, slices: ChunkSlice[], call?: StoreCall): Promise<(Uint8Array | undefined)[]> {
    const rows = await this.run(call, (query) =>
      query<{ bytes: string | null }>(
        `SELECT (SELECT encode(substring(bytes FROM start + 1 FOR size), 'base64') FROM ${this.table}
            WHERE id = chunk AND doc_id = $1) AS bytes
          FROM unnest($2::bigint[], $3::int[], $4::int[]) WITH ORDINALITY AS slice (chunk, start, size, place)
          ORDER BY place`,
        docId,
        slices.map(({ id }) => id),
        slices.map(({ offset }) => offset),
        slices.map(({ length }) => length),
      ),
    )
    return rows.map(({ bytes }) => (bytes === null ? undefined : Buffer.from(bytes, 'base64')))
  }

  /** One statement, whose subquery does not see the row that it inserts. */
  async append(docId: string, bytes: Uint8Array, call?: AppendCall): Promise<AppendedChunk> {
    const after = call?.after
    const sql = `INSERT INTO ${this.table} (doc_id, bytes) VALUES ($1, $2) RETURNING id::text, ${DURABLE},
      extract(epoch FROM pg_postmaster_start_time())::text || ' ' || tableoid::text AS epoch,
      EXISTS (SELECT 1 FROM ${this.table} c WHERE c.id = $3 AND c.doc_id = $1
        AND substring(c.bytes FROM $4::int - 3) = $5)::text AS follows`
    const [row] = await this.run(call, (query) =>
      query<{ id: string; epoch: string; follows: string }>(
        sql,
        docId,
        bytes,
        after?.id,
        after?.size,
        after?.seal,
      ),
    )
    const chunk = { id: String(row?.id), size: bytes.length, epoch: row?.epoch }
    return after ? { ...chunk, follows: row?.follows === 'true' } : chunk
  }

  create(docId: string, bytes: Uint8Array, call?: StoreCall): Promise<void> {
    return this.withDocument(docId, call, async (query) => {
      const found = await query(`SELECT 1 FROM ${this.table} WHERE ${OF_DOCUMENT} LIMIT 1`, docId)
      if (found.length === 0) await insert(query, this.table, docId, bytes)
    })
  }

  replace(docId: string, old: Chunk[], bytes: Uint8Array, call?: StoreCall): Promise<Chunk | undefined> {
    const theOld = `FROM ${this.table} WHERE doc_id = $1 AND id = ANY($2::bigint[])`
    const ids = old.map(({ id }) => id)
    return this.withDocument(docId, call, async (query) => {
      if ((await query(`SELECT 1 ${theOld}`, docId, ids)).length < ids.length) return undefined
      await query(`DELETE ${theOld}`, docId, ids)
      return insert(query, this.table, docId, bytes)
    })
  }

  async keepAside(docId: string, bytes: Uint8Array, call?: StoreCall): Promise<string> {
    const { id } = await this.run(call, (query) => insert(query, this.asideTable, docId, bytes))
    return `row ${id} of the table ${this.asideTable}`
  }

  async delete(docId: string, call?: StoreCall): Promise<void> {
    await this.withDocument(docId, call, (query) =>
      query(`DELETE FROM ${this.table} WHERE ${OF_DOCUMENT}`, docId),
    )
  }

  private async run<T>(call: StoreCall | undefined, work: (query: Query) => Promise<T>): Promise<T> {
    await this.schema.get(call?.signal)
    try {
      return await withClient(this.pool, call?.signal, work)
    } catch (error) {
      // The database was emptied under us, so the next call makes the tables again.
      if ((error as { code?: unknown } | undefined)?.code === NO_SUCH_TABLE) void this.schema.release()
      throw error
    }
  }

  /** Everything that removes chunks, or depends on there being none, takes the lock. Appends need not. */
  private withDocument<T>(
    docId: string,
    call: StoreCall | undefined,
    work: (query: Query) => Promise<T>,
  ): Promise<T> {
    return this.run(call, (query) => this.locked(query, `document ${docId}`, work))
  }

  private createSchema(signal: AbortSignal | undefined): Promise<void> {
    const { table, asideTable } = this
    const columns =
      'id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, doc_id text NOT NULL, bytes bytea NOT NULL'
    const create = async (query: Query): Promise<void> => {
      // Looking first lets a role that may not create tables use those that were made for it.
      const sql = 'SELECT 1 FROM pg_class WHERE relname = $1 AND pg_table_is_visible(oid)'
      if ((await query(sql, table)).length > 0) return
      if (this.isReadOnly) {
        const message = `This PostgreSQL database is no store: it has no table ${table}. Check its name, and the prefix.`
        throw new SyncError('invalid-argument', message)
      }
      // EXTERNAL means uncompressed, so that reading a part of a value fetches only that part.
      await query(`
        CREATE TABLE ${table} (${columns});
        ALTER TABLE ${table} ALTER bytes SET STORAGE EXTERNAL;
        CREATE INDEX ON ${table} (left(doc_id, 255));
        CREATE TABLE IF NOT EXISTS ${asideTable} (${columns}, kept_at timestamptz NOT NULL DEFAULT now())`)
    }
    return withClient(this.pool, signal, (query) => this.locked(query, 'schema', create))
  }

  private async locked<T>(query: Query, lock: string, work: (query: Query) => Promise<T>): Promise<T> {
    await query(BEGIN)
    await query(`SELECT pg_advisory_xact_lock(hashtext($1), hashtext($2)), ${DURABLE}`, this.table, lock)
    const result = await work(query)
    await query('COMMIT')
    return result
  }
}

async function insert(query: Query, table: string, docId: string, bytes: Uint8Array): Promise<Chunk> {
  const sql = `INSERT INTO ${table} (doc_id, bytes) VALUES ($1, $2) RETURNING id::text, ${DURABLE}`
  const [row] = await query<{ id: string }>(sql, docId, bytes)
  return { id: String(row?.id), size: bytes.length }
}
