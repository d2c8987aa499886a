// Recognises other servers' stores: `import` reads them, and no command may take one for an empty store.
import type { SqliteDatabase } from '../storage/stores/sqlite.js'

/** Any one of these gives LevelDB away, even in a folder that has lost the others. */
export const isLevelDb = (fileNames: string[]): boolean =>
  fileNames.some((name) => /^(CURRENT|MANIFEST-\d+|\d{6,}\.(ldb|sst))$/.test(name))

export const columnsOf = (db: SqliteDatabase, table: string): string[] =>
  (db.prepare('SELECT name FROM pragma_table_info(?)').all(table) as { name: string }[]).map(
    ({ name }) => name,
  )

export const isHocuspocus = (db: SqliteDatabase): boolean =>
  ['name', 'data'].every((column) => columnsOf(db, 'documents').includes(column))
