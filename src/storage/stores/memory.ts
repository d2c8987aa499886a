import { createStorage } from '../create-storage.js'
import type { Chunk } from '../record-store.js'
import type { StorageWithTools } from '../tools/tools.js'

/** Keeps documents as compact bytes for as long as the returned object lives, `close()` or not. */
export function memoryStorage(): StorageWithTools {
  const documents = new Map<string, Map<string, Uint8Array>>()
  const aside: Uint8Array[] = []
  let lastId = 0

  function add(docId: string, bytes: Uint8Array): Chunk {
    const id = String(++lastId)
    documents.set(docId, (documents.get(docId) ?? new Map<string, Uint8Array>()).set(id, bytes))
    return { id, size: bytes.length }
  }

  return createStorage(
    {
      list: () => Promise.resolve([...documents.keys()]),
      chunks: (docId) =>
        Promise.resolve(
          Array.from(documents.get(docId) ?? [], ([id, bytes]) => ({ id, size: bytes.length })),
        ),
      read(docId, slices) {
        const chunks = documents.get(docId)
        // Copies, because Yjs hands out views of an update's bytes, which their user may change.
        return Promise.resolve(
          slices.map(({ id, offset, length }) => chunks?.get(id)?.slice(offset, offset + length)),
        )
      },
      append(docId, bytes, call) {
        const follows = call?.after && documents.get(docId)?.has(call.after.id) === true
        return Promise.resolve({ ...add(docId, bytes), follows })
      },
      create(docId, bytes) {
        if (!documents.has(docId)) add(docId, bytes)
        return Promise.resolve()
      },
      replace(docId, old, bytes) {
        const chunks = documents.get(docId)
        if (!chunks || !old.every(({ id }) => chunks.has(id))) return Promise.resolve(undefined)
        for (const { id } of old) chunks.delete(id)
        return Promise.resolve(add(docId, bytes))
      },
      keepAside(_, bytes) {
        aside.push(bytes.slice())
        return Promise.resolve('memory')
      },
      delete(docId) {
        documents.delete(docId)
        return Promise.resolve()
      },
    },
    { format: 2 },
  )
}
