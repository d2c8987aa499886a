import type { RecordStore } from 'ysync-connector/storage'

/** A store as a user would write one, with only the members that it must have, and rows of a limited size. */
export function rowStore(maxRowBytes = Infinity) {
  const rows: { id: string; docId: string; bytes: Uint8Array }[] = []
  let lastId = 0
  const rowsOf = (docId) => rows.filter((row) => row.docId === docId)
  const remove = (gone) => gone.forEach((row) => rows.splice(rows.indexOf(row), 1))
  function put(docId, bytes, inPlaceOf = []) {
    if (bytes.length > maxRowBytes) throw new Error('the row is too large')
    remove(inPlaceOf)
    rows.push({ id: String(++lastId), docId, bytes: bytes.slice() })
    return { id: String(lastId), size: bytes.length }
  }
  const store: RecordStore = {
    list: async () => [...new Set(rows.map(({ docId }) => docId))],
    chunks: async (docId) => rowsOf(docId).map(({ id, bytes }) => ({ id, size: bytes.length })),
    read: async (docId, slices) =>
      slices.map(({ id, offset, length }) =>
        rowsOf(docId)
          .find((row) => row.id === id)
          ?.bytes.slice(offset, offset + length),
      ),
    append: async (docId, bytes) => put(docId, bytes),
    create: async (docId, bytes) => void (rowsOf(docId).length || put(docId, bytes)),
    async replace(docId, old, bytes) {
      const found = rowsOf(docId).filter((row) => old.some(({ id }) => id === row.id))
      return found.length === old.length ? put(docId, bytes, found) : undefined
    },
    keepAside: async (docId, bytes) =>
      bytes.length > maxRowBytes ? Promise.reject(new Error('too large')) : 'aside',
    delete: async (docId) => remove(rowsOf(docId)),
  }
  return { store, rows }
}
