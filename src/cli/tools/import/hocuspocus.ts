import { existsSync, realpathSync } from 'node:fs'
import { basename, join } from 'node:path'
import { isHocuspocus } from '../../formats.js'
import { openSqlite } from '../../optional.js'
import { explain, quote, refusal } from '../../output.js'
import { scratchCopy, type Source } from './source.js'

export async function openHocuspocus(path: string): Promise<Source> {
  // The latest commits may still be in a file beside the database.
  const real = realpathSync(path)
  const files = [real, `${real}-wal`, `${real}-journal`].filter((file) => existsSync(file))
  const db = openSqlite(join(await scratchCopy(path, files), basename(real)))
  try {
    if (!isHocuspocus(db)) throw new Error('it has no table "documents" with the columns name and data')
    const rows = db
      .prepare('SELECT rowid AS id, CAST(name AS TEXT) AS name FROM documents ORDER BY name')
      .all()
    const select = db.prepare('SELECT CAST(data AS BLOB) AS data FROM documents WHERE rowid = ?')
    const documents = (rows as { id: number; name: string }[]).map(({ id, name }) => ({
      docId: name,
      read: () => (select.all(id) as { data: Uint8Array }[]).map(({ data }) => data),
    }))
    return { documents, close: () => db.close() }
  } catch (error) {
    db.close()
    const remedy = "Give a database that Hocuspocus's SQLite extension wrote."
    throw refusal(`Cannot read ${quote(path)}: ${explain(error)}. ${remedy}`)
  }
}
