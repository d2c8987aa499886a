import { isHocuspocus } from '../../formats.js'
import type { OpenDatabase } from '../../optional.js'
import type { Source } from './source.js'

/** The documents in a database of Hocuspocus's SQLite extension. */
export function readHocuspocus(db: OpenDatabase): Source {
  if (!isHocuspocus(db)) throw new Error('it has no table "documents" with the columns name and data')
  const rows = db.prepare('SELECT rowid AS id, CAST(name AS TEXT) AS name FROM documents ORDER BY name').all()
  const select = db.prepare('SELECT CAST(data AS BLOB) AS data FROM documents WHERE rowid = ?')
  const documents = (rows as { id: number; name: string }[]).map(({ id, name }) => ({
    docId: name,
    read: () => (select.all(id) as { data: Uint8Array }[]).map(({ data }) => data),
  }))
  return { documents, close: () => db.close() }
}
