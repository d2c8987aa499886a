// Recognises our stores and other servers'. No command may take one of theirs for an empty one of ours.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import type { SqliteDatabase } from '../storage/stores/sqlite.js'

/** Any one of these gives LevelDB away, even in a folder that has lost the others. */
export const isLevelDb = (fileNames: string[]): boolean =>
  fileNames.some((name) => /^(CURRENT|MANIFEST-\d+|\d{6,}\.(ldb|sst))$/.test(name))

const columnsOf = (db: SqliteDatabase, table: string): string[] =>
  (db.prepare('SELECT name FROM pragma_table_info(?)').all(table) as { name: string }[]).map(
    ({ name }) => name,
  )

export const isHocuspocus = (db: SqliteDatabase): boolean =>
  ['name', 'data'].every((column) => columnsOf(db, 'documents').includes(column))

export const isOurDatabase = (db: SqliteDatabase): boolean => columnsOf(db, 'ysync_chunks').length > 0

export const isOurFolder = (fileNames: string[]): boolean => fileNames.some((name) => name.endsWith('.ylog'))

/** A backup is a folder store with this file in it. The name is hidden, as a store's other files are. */
export const manifestIn = (folder: string): string => join(folder, '.backup.json')

export const isBackup = (folder: string): boolean => existsSync(manifestIn(folder))
