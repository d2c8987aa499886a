import { backoff, systemClock } from '../../../base/clock.js'
import { describe, SyncError } from '../../../base/errors.js'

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

/** Under anything less, such as better-sqlite3's default in WAL mode, a power cut can undo a commit. */
const DURABLE = 'PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON'
/** How long a call waits for a lock before it fails, unless the handle's `busy_timeout` is longer. */
const LOCK_WAIT_MS = 5000

export type Values = Parameters<SqliteStatement['all']>

/** Integers are bigints if the user has asked the driver for that. */
export type Integer = number | bigint

export function checkDatabase(db: SqliteDatabase): void {
  if (!givesRows(db)) {
    const message =
      'sqliteStorage needs an open better-sqlite3 or node:sqlite database that gives rows as objects'
    throw new SyncError('invalid-argument', message)
  }
}

/** Other drivers have the same methods, but answer later or with arrays. */
function givesRows(db: SqliteDatabase): boolean {
  try {
    const rows = db.prepare('PRAGMA busy_timeout').all()
    return typeof db.exec === 'function' && 'timeout' in (rows[0] as object)
  } catch (error) {
    // A handle may be opened later.
    return /not open/.test(describe(error))
  }
}

/** The user's handle. Whatever is changed on it is put back before any other code can run. */
export class Handle {
  private readonly statements = new Map<string, SqliteStatement>()
  private file: { path: string; inode: bigint | undefined } | undefined

  constructor(readonly db: SqliteDatabase) {}

  query<Row>(sql: string, ...values: Values): Row[] {
    const statement = this.statements.get(sql) ?? this.db.prepare(sql)
    this.statements.set(sql, statement)
    return statement.all(...values) as Row[]
  }

  forgetStatements(): void {
    this.statements.clear()
  }

  /** Waits for another process's lock between attempts. SQLite's own waiting would block the thread. */
  async whenUnlocked<T>(work: () => T, signal: AbortSignal | undefined): Promise<T> {
    const startedAt = systemClock.now()
    for (let failures = 0; ; failures++) {
      signal?.throwIfAborted()
      const busyMs = this.setting('busy_timeout')
      this.db.exec('PRAGMA busy_timeout = 0')
      try {
        this.file ??= this.findFile()
        return work()
      } catch (error) {
        const hasTime = systemClock.now() - startedAt < Math.max(busyMs, LOCK_WAIT_MS)
        if (!hasTime || !describe(error).includes('database is locked')) throw error
      } finally {
        this.db.exec(`PRAGMA busy_timeout = ${busyMs}`)
      }
      await new Promise<void>((resume) => systemClock.after(backoff(systemClock, failures, 2, 100), resume))
    }
  }

  /** Throws inside a transaction of the user's, which might yet roll back what we called stored. */
  transaction<T>(work: () => T): T {
    const { db } = this
    const restore = ['synchronous', 'fullfsync'].map((name) => `PRAGMA ${name} = ${this.setting(name)}`)
    db.exec(DURABLE)
    try {
      db.exec('BEGIN IMMEDIATE')
      try {
        const result = work()
        this.checkFile()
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

  private setting(name: string): number {
    const [row] = this.db.prepare(`PRAGMA ${name}`).all() as [Record<string, Integer>]
    return Number(Object.values(row)[0])
  }

  private findFile(): { path: string; inode: bigint | undefined } {
    const [main] = this.db.prepare('PRAGMA database_list').all() as { file?: string }[]
    const path = main?.file ?? ''
    return { path, inode: inodeOf(path) }
  }

  /** In WAL mode, SQLite goes on committing to a file that no longer has a name. */
  private checkFile(): void {
    const { file } = this
    if (file?.inode === undefined || inodeOf(file.path) === file.inode) return
    throw new SyncError(
      'storage-failed',
      `The SQLite file ${JSON.stringify(file.path)} was deleted or replaced while it was open, ` +
        'so what is written to it would be lost. Open the database again, or restart.',
    )
  }

  private rollBack(): void {
    try {
      this.db.exec('ROLLBACK')
    } catch {
      // After some errors, such as a full disk, SQLite has rolled back already.
    }
  }
}

/** Nothing for a database in memory, or on a platform that has SQLite but no files. */
function inodeOf(path: string): bigint | undefined {
  const fs = (globalThis.process as Partial<NodeJS.Process> | undefined)?.getBuiltinModule?.('node:fs')
  return path ? fs?.statSync(path, { bigint: true, throwIfNoEntry: false })?.ino : undefined
}
