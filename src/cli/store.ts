import { existsSync, mkdirSync, readdirSync, statSync } from 'node:fs'
import { dirname } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import type * as pg from 'pg'
import { SyncError } from '../base/errors.js'
import { ignore } from '../base/promises.js'
import type { StorageOptions, StorageWithTools } from '../storage/index.js'
import { isBackup, isHocuspocus, isLevelDb, isOurDatabase } from './formats.js'
import { loadOptional, openSqlite, type OpenDatabase } from './optional.js'
import { explain, quote, refusal } from './output.js'
import { scratchDatabase } from './scratch.js'
import type { StoreAddress } from './values.js'

/** Storage, together with the database handle or the pool that was opened for it. */
export interface Store {
  storage: StorageWithTools
  close(): Promise<void>
}

interface OpenOptions extends StorageOptions {
  readOnly?: boolean
}

const CONNECT_TIMEOUT_MS = 10_000
/** A connection that has gone silent never ends, and must not keep the process alive. */
const GOODBYE_MS = 1000
/** Asking about any id takes the folder's lock, or reaches the database and creates its tables. */
const PROBE_ID = 'ysync-connector: is the store there?'

export function nameOfStore(address: StoreAddress): string {
  if (address.kind === 'postgres') return `PostgreSQL at ${address.where}`
  return `the ${address.kind === 'sqlite' ? 'SQLite database' : 'folder'} ${quote(address.path)}`
}

/**
 * Opens a store and proves that it answers, so that a wrong setting shows now and not at the first edit.
 * With `readOnly` it must be a store already, and a server may be using it.
 */
export async function openStore(address: StoreAddress, options: OpenOptions = {}): Promise<Store> {
  const { readOnly = false } = options
  if (readOnly && address.kind !== 'postgres' && !existsSync(address.path)) {
    throw refusal(`Cannot find ${nameOfStore(address)}. Check the path.`)
  }
  let store: Store | undefined
  try {
    if (address.kind === 'postgres') store = await openPostgres(address.url, options)
    else store = await (address.kind === 'sqlite' ? openDatabase : openFolder)(address.path, options)
    await store.storage.stat(PROBE_ID)
    return store
  } catch (error) {
    await store?.close()
    if (error instanceof SyncError && error.code !== 'storage-failed') throw error
    const cause = explain(error instanceof SyncError ? (error.cause ?? error) : error)
    const check =
      address.kind === 'postgres'
        ? 'the database is running'
        : `it can be ${readOnly ? 'read' : 'written to'}`
    throw refusal(`Cannot open ${nameOfStore(address)}: ${cause}. Check YPERSISTENCE, and that ${check}.`)
  }
}

/** Runs `work` on a store that is then closed. */
export async function withStore<T>(
  address: StoreAddress,
  options: { readOnly: boolean },
  work: (storage: StorageWithTools) => Promise<T>,
): Promise<T> {
  const store = await openStore(address, options)
  try {
    return await work(store.storage)
  } finally {
    await store.close()
  }
}

async function openFolder(path: string, options: OpenOptions): Promise<Store> {
  const { readOnly } = options
  const found = statSync(path, { throwIfNoEntry: false })
  if (found && !found.isDirectory()) {
    throw refusal(`${quote(path)} is a file. Set YPERSISTENCE to a folder, or to sqlite:<file> for SQLite.`)
  }
  if (found && isLevelDb(readdirSync(path))) throw needsImport(path, 'a LevelDB folder', '<new folder>')
  if (!readOnly && isBackup(path)) {
    const command = `npx ysync-connector restore ${quote(path)} --persistence <store>`
    throw refusal(`${quote(path)} is a backup, which is never written to. Run: ${command}`)
  }
  const { fileStorage } = await import('../storage/stores/file.js')
  const storage = fileStorage(path, options)
  return { storage, close: () => storage.close() }
}

async function openDatabase(path: string, options: OpenOptions): Promise<Store> {
  const { readOnly } = options
  const { sqliteStorage } = await import('../storage/stores/sqlite.js')
  const isNew = !existsSync(path)
  if (isNew) mkdirSync(dirname(path), { recursive: true })
  const db = readOnly ? await openForReading(path) : await openSqlite(path)
  try {
    db.exec('PRAGMA busy_timeout = 5000')
    // One sync for each commit, and `list` or `export` can read while a server writes.
    if (isNew) db.exec('PRAGMA journal_mode = WAL')
    if (isHocuspocus(db) && !isOurDatabase(db)) {
      throw needsImport(path, 'a Hocuspocus database', 'sqlite:<new file>')
    }
  } catch (error) {
    db.close()
    throw error
  }
  const storage = sqliteStorage(db, options)
  return { storage, close: () => storage.close().finally(() => db.close()) }
}

/** To read a database in WAL mode, SQLite makes files beside it. Where it cannot, this reads a copy. */
async function openForReading(path: string): Promise<OpenDatabase> {
  const db = await openSqlite(path, { readOnly: true })
  try {
    db.exec('PRAGMA busy_timeout = 5000; SELECT 1 FROM sqlite_master')
    return db
  } catch (error) {
    db.close()
    if (!/readonly|unable to open/.test(explain(error))) throw error
    return openSqlite(await scratchDatabase(path))
  }
}

async function openPostgres(url: string, options: OpenOptions): Promise<Store> {
  const { pool, end } = await openPool(url)
  const { postgresStorage } = await import('../storage/stores/postgres.js')
  const storage = postgresStorage(pool, options)
  return { storage, close: () => storage.close().finally(end) }
}

export async function openPool(url: string): Promise<{ pool: pg.Pool; end: () => Promise<void> }> {
  const { Pool } = (await loadOptional('pg@8', 'PostgreSQL')) as typeof pg
  const pool = new Pool({
    connectionString: url,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    keepAlive: true,
  })
  pool.on('error', ignore)
  return { pool, end: () => Promise.race([pool.end(), setTimeout(GOODBYE_MS)]) }
}

const needsImport = (path: string, what: string, newStore: string): SyncError =>
  refusal(
    `${quote(path)} is ${what}, which has to be imported. Run: npx ysync-connector import ${quote(path)} ` +
      `--persistence ${newStore}, then set YPERSISTENCE to the new store.`,
  )
