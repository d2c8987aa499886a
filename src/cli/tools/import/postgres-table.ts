// Hocuspocus's Database extension leaves the table to the app. It stores one Yjs update for each name.
import type * as pg from 'pg'
import { explain, quote, refusal } from '../../output.js'
import { openPool } from '../../store.js'
import type { Service } from '../../values.js'
import type { Source } from './source.js'

export interface TableNames {
  table: string
  idColumn: string
  dataColumn: string
}

/** Something in the catalog. SQL is built only from `sql`, which PostgreSQL itself has quoted. */
interface Entry {
  name: string
  sql: string
}

const TABLES = `
  SELECT name, format('%I.%I', nspname, relname) AS sql
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace,
    unnest(ARRAY[nspname || '.' || relname, CASE WHEN pg_table_is_visible(c.oid) THEN relname::text END]) name
  WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND name IS NOT NULL`

const COLUMNS = `
  SELECT attname AS name, quote_ident(attname) AS sql, atttypid::regtype::text AS type
  FROM pg_attribute WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum`

export async function openPostgresTable({ url, where }: Service, names: TableNames): Promise<Source> {
  const { pool, end } = await openPool(url)
  try {
    const { table, id, data } = await lookUp(pool, names)
    // A row with no data is a document that nobody has opened yet.
    const written = `FROM ${table} WHERE length(${data}) > 0`
    const { rows } = await pool.query<{ id: string | null }>(
      `SELECT DISTINCT ${id}::text AS id ${written} ORDER BY 1`,
    )
    const read = async (docId: string): Promise<Uint8Array[]> => {
      const found = await pool.query<{ data: Uint8Array }>(
        `SELECT ${data} AS data ${written} AND ${id} = $1`,
        [docId],
      )
      return found.rows.map((row) => row.data)
    }
    const ids = rows.flatMap((row) => row.id ?? [])
    return {
      documents: ids.map((docId) => ({ docId, read: () => read(docId) })),
      fault: ids.length < rows.length ? `Rows with no ${id} are left out.` : undefined,
      close: end,
    }
  } catch (error) {
    await end()
    throw refusal(`Cannot read PostgreSQL at ${where}: ${explain(error)}`)
  }
}

async function lookUp(pool: pg.Pool, names: TableNames): Promise<Record<'table' | 'id' | 'data', string>> {
  const table = pick((await pool.query<Entry>(TABLES)).rows, names.table)
  if (!table) throw refusal(`it has no table ${quote(names.table)}. Check --table.`)
  const { rows } = await pool.query<Entry & { type: string }>(COLUMNS, [table.sql])
  const column = (name: string, flag: string): Entry & { type: string } => {
    const found = pick(rows, name)
    if (found) return found
    const known = rows.map((row) => row.name).join(', ')
    throw refusal(`${table.sql} has no column ${quote(name)}. Give ${flag} one of ${known}.`)
  }
  const [id, data] = [column(names.idColumn, '--id-column'), column(names.dataColumn, '--data-column')]
  if (data.type !== 'bytea') {
    throw refusal(`${data.sql} is of type ${data.type}. Give --data-column a bytea, in a view if need be.`)
  }
  return { table: table.sql, id: id.sql, data: data.sql }
}

/** The exact name, or else the only one that differs in case or quotes. */
function pick<T extends Entry>(entries: T[], name: string): T | undefined {
  const plain = (text: string): string => text.trim().replaceAll('"', '').toLowerCase()
  const similar = entries.filter((entry) => plain(entry.name) === plain(name))
  return similar.find((entry) => entry.name === name) ?? (similar.length === 1 ? similar[0] : undefined)
}
