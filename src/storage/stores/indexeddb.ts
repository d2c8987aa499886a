import { SyncError } from '../../base/errors.js'
import { createStorage } from '../create-storage.js'
import { SEAL_BYTES } from '../format/record.js'
import type {
  AppendCall,
  AppendedChunk,
  Chunk,
  ChunkEnd,
  ChunkSlice,
  RecordStore,
  StoreCall,
} from '../record-store.js'
import type { StorageWithTools } from '../tools/tools.js'
import { Database, resultOf, type Stores } from './indexeddb/database.js'
import { fromPages, pagesOf, toPages } from './pages.js'

interface ChunkRow {
  id: number
  docId: string
  size: number
  /** The chunk's last four bytes, as a number. Rows from the first release lack it. */
  seal?: number
}

/**
 * Keeps documents in the browser's IndexedDB database of this name, which must be used for nothing else.
 * Any number of tabs and workers may share it. Put the user in the name if several share a browser.
 */
export function indexedDbStorage(name: string): StorageWithTools {
  if (typeof name !== 'string' || name === '') {
    throw new SyncError('invalid-argument', "indexedDbStorage needs a database name, such as 'my-app'")
  }
  return createStorage(new IndexedDbStore(new Database(name)))
}

const rowsOf = ({ chunks }: Stores, docId: string): Promise<ChunkRow[]> =>
  resultOf(chunks.index('docId').getAll(docId) as IDBRequest<ChunkRow[]>)

const sealOf = (bytes: Uint8Array): number =>
  bytes.subarray(-SEAL_BYTES).reduce((sum, byte) => sum * 256 + byte, 0)

async function holds({ chunks }: Stores, docId: string, end: ChunkEnd): Promise<boolean> {
  const row = await resultOf(chunks.get(Number(end.id)) as IDBRequest<ChunkRow | undefined>)
  return row?.docId === docId && row.size === end.size && row.seal === sealOf(end.seal)
}

async function insert({ chunks, pages }: Stores, docId: string, bytes: Uint8Array): Promise<Chunk> {
  const id = (await resultOf(chunks.add({ docId, size: bytes.length, seal: sealOf(bytes) }))) as number
  for (const [page, part] of toPages(bytes).entries()) pages.add(part, [id, page])
  return { id: String(id), size: bytes.length }
}

function remove({ chunks, pages }: Stores, id: number): void {
  chunks.delete(id)
  pages.delete(IDBKeyRange.bound([id, 0], [id, Infinity]))
}

async function readSlice({ chunks, pages }: Stores, slice: ChunkSlice): Promise<Uint8Array | undefined> {
  const id = Number(slice.id)
  const [first, last] = pagesOf(slice)
  const found = await resultOf(
    pages.getAll(IDBKeyRange.bound([id, first], [id, last])) as IDBRequest<Uint8Array[]>,
  )
  // A chunk that is listed but has no pages is damaged, not gone.
  return found.length > 0 || (await resultOf(chunks.count(id))) > 0 ? fromPages(found, slice) : undefined
}

class IndexedDbStore implements RecordStore {
  constructor(private readonly database: Database) {}

  list(call?: StoreCall): Promise<string[]> {
    return this.database.transaction('readonly', call, async ({ chunks }) => {
      const ids: string[] = []
      const request = chunks.index('docId').openKeyCursor(null, 'nextunique')
      for (let cursor = await resultOf(request); cursor; cursor = await resultOf(request)) {
        ids.push(cursor.key as string)
        cursor.continue()
      }
      return ids
    })
  }

  chunks(docId: string, call?: StoreCall): Promise<Chunk[]> {
    return this.database.transaction('readonly', call, async (stores) =>
      (await rowsOf(stores, docId)).map(({ id, size }) => ({ id: String(id), size })),
    )
  }

  read(_: string, slices: ChunkSlice[], call?: StoreCall): Promise<(Uint8Array | undefined)[]> {
    return this.database.transaction('readonly', call, (stores) =>
      Promise.all(slices.map((slice) => readSlice(stores, slice))),
    )
  }

  append(docId: string, bytes: Uint8Array, call?: AppendCall): Promise<AppendedChunk> {
    return this.database.transaction('readwrite', call, async (stores) => {
      const [follows, chunk] = await Promise.all([
        call?.after && holds(stores, docId, call.after),
        insert(stores, docId, bytes),
      ])
      return { ...chunk, follows }
    })
  }

  create(docId: string, bytes: Uint8Array, call?: StoreCall): Promise<void> {
    return this.database.transaction('readwrite', call, async (stores) => {
      if ((await rowsOf(stores, docId)).length === 0) await insert(stores, docId, bytes)
    })
  }

  replace(docId: string, old: Chunk[], bytes: Uint8Array, call?: StoreCall): Promise<Chunk | undefined> {
    return this.database.transaction('readwrite', call, async (stores) => {
      const present = new Set((await rowsOf(stores, docId)).map(({ id }) => String(id)))
      if (!old.every(({ id }) => present.has(id))) return undefined
      for (const { id } of old) remove(stores, Number(id))
      return insert(stores, docId, bytes)
    })
  }

  keepAside(docId: string, bytes: Uint8Array, call?: StoreCall): Promise<string> {
    return this.database.transaction('readwrite', call, async ({ aside }) => {
      const key = (await resultOf(aside.add({ docId, keptAt: new Date(), bytes: bytes.slice() }))) as number
      return `entry ${key} of the object store "aside" in the database ${JSON.stringify(this.database.name)}`
    })
  }

  delete(docId: string, call?: StoreCall): Promise<void> {
    return this.database.transaction('readwrite', call, async (stores) => {
      for (const { id } of await rowsOf(stores, docId)) remove(stores, id)
    })
  }

  close(): Promise<void> {
    return this.database.close()
  }
}
