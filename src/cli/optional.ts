import { createRequire } from 'node:module'
import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { SqliteDatabase } from '../storage/stores/sqlite.js'
import { explain, refusal } from './output.js'

export interface OpenDatabase extends SqliteDatabase {
  close(): void
}

type Driver = new (path: string, options?: object) => OpenDatabase

const require = createRequire(import.meta.url)

/** Under `npx` this package lives in a cache, which cannot see what is installed in the current folder. */
function find(name: string): string | undefined {
  for (const from of [import.meta.url, resolve('package.json')]) {
    try {
      return createRequire(from).resolve(name)
    } catch {
      // Not there.
    }
  }
  return undefined
}

/** Loads a package that only some users need. `release` is what to install, such as `pg@8`. */
export async function loadOptional(release: `${string}@${number}`, purpose: string): Promise<unknown> {
  const name = release.slice(0, release.indexOf('@'))
  const file = find(name)
  if (!file) throw refusal(`${purpose} needs the package ${name}. Run: npm install ${release}`)
  try {
    const exports = (await import(pathToFileURL(file).href)) as { default?: unknown }
    // A CommonJS package arrives as the default export.
    return exports.default ?? exports
  } catch (error) {
    throw refusal(`${name} does not load (${explain(error)}). Run: npm install ${release}`)
  }
}

/** Node's own driver comes second, because most releases that have it print a warning. */
async function sqliteDriver(): Promise<Driver> {
  if (!find('better-sqlite3') && find('node:sqlite')) {
    return (require('node:sqlite') as { DatabaseSync: Driver }).DatabaseSync
  }
  const Database = (await loadOptional('better-sqlite3@12', 'SQLite')) as Driver
  try {
    // The native part loads only with the first database.
    new Database(':memory:').close()
  } catch {
    throw refusal('better-sqlite3 is not built for this Node.js. Run: npm rebuild better-sqlite3')
  }
  return Database
}

export async function openSqlite(path: string, { readOnly = false } = {}): Promise<OpenDatabase> {
  const Database = await sqliteDriver()
  // The two drivers spell the option differently, and better-sqlite3 refuses the other's spelling.
  const option = Database.name === 'DatabaseSync' ? 'readOnly' : 'readonly'
  return new Database(path, { [option]: readOnly })
}
