import { existsSync, mkdirSync, readdirSync, statSync } from 'node:fs'
import { dirname } from 'node:path'
import type * as pg from 'pg'
import { SyncError } from '../base/errors.js'
import type { StorageWithTools } from '../storage/tools/tools.js'
import { columnsOf, isHocuspocus, isLevelDb } from './formats.js'
import { loadOptional, openSqlite } from './optional.js'
import { explain, quote, refusal } from './output.js'
import type { StoreAddress } from './values.js'

/** Storage, together with the database handle or the pool that was opened for it. */
export interface Store {
  storage: StorageWithTools
  close(): Promise<void>
}

const CONNECT_TIMEOUT_MS = 10_000
/** Asking about any id takes the folder's lock, or reaches the database and creates its tables. */
const PROBE_ID = 'ysync-connector: is the store there?'

export function nameOfStore(address: StoreAddress): string {
  if (address.kind === 'postgres') return `PostgreSQL at ${address.where}`
  return `the ${address.kind === 'sqlite' ? 'SQLite database' : 'folder'} ${quote(address.path)}`
}

/** Opens a store and proves that it answers, so that a wrong setting shows now and not at the first edit. */
export async function openStore(address: StoreAddress): Promise<Store> {
  let store: Store | undefined
  try {
    if (address.kind === 'postgres') store = await openPostgres(address.url)
    else store = await (address.kind === 'sqlite' ? openDatabase : openFolder)(address.path)
    await store.storage.stat(PROBE_ID)
    return store
  } catch (error) {
    await store?.close()
    if (error instanceof SyncError && error.code !== 'storage-failed') throw error
    const cause = explain(error instanceof SyncError ? error.cause : error)
    const check = address.kind === 'postgres' ? 'the database is running' : 'it can be written to'
    throw refusal(`Cannot open ${nameOfStore(address)}: ${cause}. Check YPERSISTENCE, and that ${check}.`)
  }
}

async function openFolder(path: string): Promise<Store> {
  const found = statSync(path, { throwIfNoEntry: false })
  if (found && !found.isDirectory()) {
    throw refusal(`${quote(path)} is a file. Set YPERSISTENCE to a folder, or to sqlite:<file> for SQLite.`)
  }
  if (found && isLevelDb(readdirSync(path))) throw needsImport(path, 'a LevelDB folder', '<new folder>')
  const { fileStorage } = await import('../storage/stores/file.js')
  const storage = fileStorage(path)
  return { storage, close: () => storage.close() }
}

async function openDatabase(path: string): Promise<Store> {
  const { sqliteStorage } = await import('../storage/stores/sqlite.js')
  const isNew = !existsSync(path)
  mkdirSync(dirname(path), { recursive: true })
  const db = openSqlite(path)
  try {
    db.exec('PRAGMA busy_timeout = 5000')
    // One sync for each commit, and `list` or `export` can read while a server writes.
    if (isNew) db.exec('PRAGMA journal_mode = WAL')
    if (isHocuspocus(db) && columnsOf(db, 'ysync_chunks').length === 0) {
      throw needsImport(path, 'a Hocuspocus database', 'sqlite:<new file>')
    }
  } catch (error) {
    db.close()
    throw error
  }
  const storage = sqliteStorage(db)
  return { storage, close: () => storage.close().finally(() => db.close()) }
}

async function openPostgres(connectionString: string): Promise<Store> {
  const { Pool } = loadOptional('pg@8', 'PostgreSQL') as typeof pg
  const { postgresStorage } = await import('../storage/stores/postgres.js')
  const pool = new Pool({ connectionString, connectionTimeoutMillis: CONNECT_TIMEOUT_MS, keepAlive: true })
  const storage = postgresStorage(pool)
  return { storage, close: () => storage.close().finally(() => pool.end()) }
}

const needsImport = (path: string, what: string, newStore: string): SyncError =>
  refusal(
    `${quote(path)} is ${what}, which has to be imported. Run: npx ysync-connector import ${quote(path)} ` +
      `--persistence ${newStore}, then set YPERSISTENCE to the new store.`,
  )
