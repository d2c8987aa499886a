import type { RecordStore } from '../record-store.js'
import { livesId, ownerOf } from './companions.js'
import { blankRecord } from './table.js'

const AT_ONCE = 16

/** The ids of the documents, without their companions, and without those that are only a withdrawn write. */
export async function listDocuments(store: RecordStore): Promise<string[]> {
  const stored = new Set(await store.list())
  const ids = new Set([...stored].filter((id) => ownerOf(id) === id).sort())
  const reused = [...ids].filter((id) => stored.has(livesId(id)))
  const check = async (id: string): Promise<unknown> => (await isStored(store, id)) || ids.delete(id)
  while (reused.length) await Promise.all(reused.splice(0, AT_ONCE).map(check))
  return [...ids]
}

export async function isStored(store: RecordStore, docId: string): Promise<boolean> {
  const { length } = blankRecord()
  return (await store.chunks(docId)).some(({ size }) => size > length)
}
