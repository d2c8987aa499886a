import { SyncError } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'
import { createStorage } from '../create-storage.js'
import { readOnlyStorage } from '../read-only.js'
import { Lazy } from './lazy.js'
import type { Chunk, ChunkSlice, RecordStore } from '../record-store.js'
import type { StorageWithTools } from '../tools/tools.js'

/** What `postgresStorage` uses of both a `pg` pool and its clients. */
export interface PostgresQueryable {
  /** Runs SQL. */
  query(
    text: string,
    values?: unknown[],
  ): Promise<{
    /** The result. */
    rows: unknown[]
  }>
  /** Listens for a lost connection. */
  on(event: 'error', listener: () => void): unknown
  /** Stops listening. */
  off(event: 'error', listener: () => void): unknown
}

/** The part of a `pg` `Pool` that `postgresStorage` uses. */
export interface PostgresPool extends PostgresQueryable {
  /** Lends a client for one transaction. */
  connect(): Promise<
    PostgresQueryable & {
      /** Gives the client back. */
      release(destroy?: boolean): void
    }
  >
}

/** Options for `postgresStorage`. */
export interface PostgresStorageOptions {
  /** Starts the names of the two tables: up to 40 letters, digits and underscores. Default: `'ysync_'`. */
  tablePrefix?: string
  /** For the tools that read: writes nothing, and refuses a database that lacks the tables. */
  readOnly?: boolean
}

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

/**
 * Keeps documents in PostgreSQL, where any number of servers may share them. It creates its two tables
 * if need be, and never ends the pool.
 */
export function postgresStorage(pool: PostgresPool, options: PostgresStorageOptions = {}): StorageWithTools {
  const { tablePrefix = 'ysync_', readOnly = false } = options
  if (typeof (pool as Partial<PostgresPool> | undefined)?.connect !== 'function') {
    throw new SyncError('invalid-argument', 'postgresStorage needs a pool: new pg.Pool({ connectionString })')
  }
  if (typeof tablePrefix !== 'string' || !/^([a-z_]\w{0,39})?$/i.test(tablePrefix)) {
    const rule = 'up to 40 letters, digits and underscores, and not start with a digit'
    throw new SyncError('invalid-argument', `tablePrefix must be ${rule}; got ${JSON.stringify(tablePrefix)}`)
  }
  // With no listener, an idle client that loses its connection ends the process. One listener is enough.
  pool.off('error', ignore)
  pool.on('error', ignore)
  const store = new PostgresStore(pool, tablePrefix.toLowerCase(), readOnly)
  return readOnly ? readOnlyStorage(store) : createStorage(store)
}

const rowsOf = async <Row>(from: PostgresQueryable, sql: string, ...values: unknown[]): Promise<Row[]> =>
  (await from.query(sql, values)).rows as Row[]

class PostgresStore implements RecordStore {
  private readonly table: string
  private readonly asideTable: string
  private readonly schema = new Lazy(() => this.createSchema())

  constructor(
    private readonly pool: PostgresPool,
    prefix: string,
    private readonly isReadOnly: boolean,
  ) {
    this.table = `${prefix}chunks`
    this.asideTable = `${prefix}aside`
  }

  async list(): Promise<string[]> {
    const rows = await this.query<{ doc_id: string }>(`SELECT DISTINCT doc_id FROM ${this.table}`)
    return rows.map((row) => row.doc_id)
  }

  /** Ids can commit out of order, so "all after the last one seen" would miss some: this lists all. */
  chunks(docId: string): Promise<Chunk[]> {
    const sql = `SELECT id::text, length(bytes) AS size FROM ${this.table} c WHERE ${OF_DOCUMENT} ORDER BY c.id`
    return this.query<Chunk>(sql, docId)
  }

  async read(docId: string, slices: ChunkSlice[]): Promise<(Uint8Array | undefined)[]> {
    const rows = await this.query<{ bytes: Uint8Array | null }>(
      `SELECT (SELECT substring(bytes FROM start + 1 FOR size) FROM ${this.table}
          WHERE id = chunk AND doc_id = $1) AS bytes
        FROM unnest($2::bigint[], $3::int[], $4::int[]) WITH ORDINALITY AS slice (chunk, start, size, place)
        ORDER BY place`,
      docId,
      slices.map(({ id }) => id),
      slices.map(({ offset }) => offset),
      slices.map(({ length }) => length),
    )
    return rows.map(({ bytes }) => bytes ?? undefined)
  }

  async append(docId: string, bytes: Uint8Array): Promise<Chunk> {
    await this.schema.get()
    return this.insert(this.pool, this.table, docId, bytes)
  }

  create(docId: string, bytes: Uint8Array): Promise<void> {
    return this.withDocument(docId, async (client) => {
      const found = await rowsOf(client, `SELECT 1 FROM ${this.table} WHERE ${OF_DOCUMENT} LIMIT 1`, docId)
      if (found.length === 0) await this.insert(client, this.table, docId, bytes)
    })
  }

  replace(docId: string, old: Chunk[], bytes: Uint8Array): Promise<Chunk | undefined> {
    const theOld = `FROM ${this.table} WHERE doc_id = $1 AND id = ANY($2::bigint[])`
    const ids = old.map(({ id }) => id)
    return this.withDocument(docId, async (client) => {
      if ((await rowsOf(client, `SELECT 1 ${theOld}`, docId, ids)).length < ids.length) return undefined
      await rowsOf(client, `DELETE ${theOld}`, docId, ids)
      return this.insert(client, this.table, docId, bytes)
    })
  }

  async keepAside(docId: string, bytes: Uint8Array): Promise<string> {
    await this.schema.get()
    const { id } = await this.insert(this.pool, this.asideTable, docId, bytes)
    return `row ${id} of the table ${this.asideTable}`
  }

  async delete(docId: string): Promise<void> {
    await this.withDocument(docId, (client) =>
      rowsOf(client, `DELETE FROM ${this.table} WHERE ${OF_DOCUMENT}`, docId),
    )
  }

  private async insert(
    into: PostgresQueryable,
    table: string,
    docId: string,
    bytes: Uint8Array,
  ): Promise<Chunk> {
    const sql = `INSERT INTO ${table} (doc_id, bytes) VALUES ($1, $2) RETURNING id::text, ${DURABLE}`
    const [row] = await rowsOf<{ id: string }>(into, sql, docId, bytes)
    return { id: String(row?.id), size: bytes.length }
  }

  private async query<Row>(sql: string, ...values: unknown[]): Promise<Row[]> {
    await this.schema.get()
    return rowsOf<Row>(this.pool, sql, ...values)
  }

  /** Everything that removes chunks, or depends on there being none, takes its turn. Appends need not. */
  private async withDocument<T>(docId: string, work: (client: PostgresQueryable) => Promise<T>): Promise<T> {
    await this.schema.get()
    return this.locked(`document ${docId}`, work)
  }

  private createSchema(): Promise<void> {
    const { table, asideTable } = this
    const columns =
      'id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, doc_id text NOT NULL, bytes bytea NOT NULL'
    return this.locked('schema', async (client) => {
      // Looking first lets a role that may not create tables use those that were made for it.
      const sql = 'SELECT 1 FROM pg_class WHERE relname = $1 AND pg_table_is_visible(oid)'
      if ((await rowsOf(client, sql, table)).length > 0) return
      if (this.isReadOnly) {
        const message = `This PostgreSQL database is no store: it has no table ${table}. Check its name, and the prefix.`
        throw new SyncError('invalid-argument', message)
      }
      // EXTERNAL means uncompressed, so that reading a part of a value fetches only that part.
      await client.query(`
        CREATE TABLE ${table} (${columns});
        ALTER TABLE ${table} ALTER bytes SET STORAGE EXTERNAL;
        CREATE INDEX ON ${table} (left(doc_id, 255));
        CREATE TABLE IF NOT EXISTS ${asideTable} (${columns}, kept_at timestamptz NOT NULL DEFAULT now())`)
    })
  }

  private async locked<T>(lock: string, work: (client: PostgresQueryable) => Promise<T>): Promise<T> {
    const client = await this.pool.connect()
    // The pool stops listening to a client that it has lent out.
    client.on('error', ignore)
    let committed = false
    try {
      await client.query(BEGIN)
      await rowsOf(
        client,
        `SELECT pg_advisory_xact_lock(hashtext($1), hashtext($2)), ${DURABLE}`,
        this.table,
        lock,
      )
      const result = await work(client)
      await client.query('COMMIT')
      committed = true
      return result
    } finally {
      // Ending the connection rolls back, and works even when the connection is what failed.
      client.release(!committed)
      client.off('error', ignore)
    }
  }
}
