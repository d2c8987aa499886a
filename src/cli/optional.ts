import { createRequire } from 'node:module'
import { resolve } from 'node:path'
import type { SqliteDatabase } from '../storage/stores/sqlite.js'
import { explain, refusal } from './output.js'

export interface OpenDatabase extends SqliteDatabase {
  close(): void
}

type Driver = new (path: string) => OpenDatabase

/** Under `npx` this package lives in a cache, which cannot see what is installed in the current folder. */
function find(name: string): (() => unknown) | undefined {
  for (const from of [import.meta.url, resolve('package.json')]) {
    const require = createRequire(from)
    try {
      require.resolve(name)
      return () => require(name) as unknown
    } catch {
      // Not there.
    }
  }
  return undefined
}

/** Loads a package that only some users need. `release` is what to install, such as `pg@8`. */
export function loadOptional(release: `${string}@${number}`, purpose: string): unknown {
  const name = release.slice(0, release.indexOf('@'))
  const load = find(name)
  if (!load) throw refusal(`${purpose} needs the package ${name}. Run: npm install ${release}`)
  try {
    return load()
  } catch (error) {
    throw refusal(`${name} does not load (${explain(error)}). Run: npm install ${release}`)
  }
}

/** Node's own driver comes second, because most releases that have it print a warning. */
function sqliteDriver(): Driver {
  const builtIn = find('better-sqlite3') ? undefined : find('node:sqlite')
  if (builtIn) return (builtIn() as { DatabaseSync: Driver }).DatabaseSync
  const Database = loadOptional('better-sqlite3@12', 'SQLite') as Driver
  try {
    // The native part loads only with the first database.
    new Database(':memory:').close()
  } catch {
    throw refusal('better-sqlite3 is not built for this Node.js. Run: npm rebuild better-sqlite3')
  }
  return Database
}

export const openSqlite = (path: string): OpenDatabase => new (sqliteDriver())(path)
