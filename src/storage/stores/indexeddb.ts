import { SyncError } from '../../base/errors.js'
import { ignorable } from '../../base/promises.js'
import { createStorage } from '../create-storage.js'
import { Lazy } from './lazy.js'
import { fromPages, pagesOf, toPages } from './pages.js'
import type { Chunk, ChunkSlice, RecordStore } from '../record-store.js'
import type { StorageWithTools } from '../tools/tools.js'

const STORES = ['chunks', 'pages', 'aside'] as const

type Stores = Record<(typeof STORES)[number], IDBObjectStore>

interface ChunkRow {
  id: number
  docId: string
  size: number
}

/**
 * Keeps documents in the browser's IndexedDB database of this name, which must be used for nothing else.
 * Any number of tabs and workers may share it. Put the user in the name if several share a browser.
 */
export function indexedDbStorage(name: string): StorageWithTools {
  if (typeof name !== 'string' || name === '') {
    throw new SyncError('invalid-argument', "indexedDbStorage needs a database name, such as 'my-app'")
  }
  return createStorage(new IndexedDbStore(name))
}

function resultOf<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result)
    request.onerror = () => reject(request.error ?? new Error('the request failed'))
  })
}

const rowsOf = ({ chunks }: Stores, docId: string): Promise<ChunkRow[]> =>
  resultOf(chunks.index('docId').getAll(docId) as IDBRequest<ChunkRow[]>)

async function insert({ chunks, pages }: Stores, docId: string, bytes: Uint8Array): Promise<Chunk> {
  const id = (await resultOf(chunks.add({ docId, size: bytes.length }))) as number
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
  private readonly database = new Lazy(() => this.connect())

  constructor(private readonly name: string) {}

  list(): Promise<string[]> {
    return this.transaction('readonly', async ({ chunks }) => {
      const ids: string[] = []
      const request = chunks.index('docId').openKeyCursor(null, 'nextunique')
      for (let cursor = await resultOf(request); cursor; cursor = await resultOf(request)) {
        ids.push(cursor.key as string)
        cursor.continue()
      }
      return ids
    })
  }

  chunks(docId: string): Promise<Chunk[]> {
    return this.transaction('readonly', async (stores) =>
      (await rowsOf(stores, docId)).map(({ id, size }) => ({ id: String(id), size })),
    )
  }

  read(_: string, slices: ChunkSlice[]): Promise<(Uint8Array | undefined)[]> {
    return this.transaction('readonly', (stores) =>
      Promise.all(slices.map((slice) => readSlice(stores, slice))),
    )
  }

  append(docId: string, bytes: Uint8Array): Promise<Chunk> {
    return this.transaction('readwrite', (stores) => insert(stores, docId, bytes))
  }

  create(docId: string, bytes: Uint8Array): Promise<void> {
    return this.transaction('readwrite', async (stores) => {
      if ((await rowsOf(stores, docId)).length === 0) await insert(stores, docId, bytes)
    })
  }

  replace(docId: string, old: Chunk[], bytes: Uint8Array): Promise<Chunk | undefined> {
    return this.transaction('readwrite', async (stores) => {
      const present = new Set((await rowsOf(stores, docId)).map(({ id }) => String(id)))
      if (!old.every(({ id }) => present.has(id))) return undefined
      for (const { id } of old) remove(stores, Number(id))
      return insert(stores, docId, bytes)
    })
  }

  keepAside(docId: string, bytes: Uint8Array): Promise<string> {
    return this.transaction('readwrite', async ({ aside }) => {
      const key = (await resultOf(aside.add({ docId, keptAt: new Date(), bytes: bytes.slice() }))) as number
      return `entry ${key} of the object store "aside" in the database ${JSON.stringify(this.name)}`
    })
  }

  delete(docId: string): Promise<void> {
    return this.transaction('readwrite', async (stores) => {
      for (const { id } of await rowsOf(stores, docId)) remove(stores, id)
    })
  }

  async close(): Promise<void> {
    const database = await this.database.release()
    database?.close()
  }

  private async connect(): Promise<IDBDatabase> {
    if (typeof indexedDB === 'undefined') {
      const message = 'There is no IndexedDB here. Outside a browser, use fileStorage or sqliteStorage.'
      throw new SyncError('storage-failed', message, { retryable: false })
    }
    const request = indexedDB.open(this.name, 1)
    request.onupgradeneeded = () => {
      const created = request.result
      created
        .createObjectStore('chunks', { keyPath: 'id', autoIncrement: true })
        .createIndex('docId', 'docId')
      created.createObjectStore('pages')
      created.createObjectStore('aside', { autoIncrement: true })
    }
    const database = await resultOf(request)
    if (!STORES.every((store) => database.objectStoreNames.contains(store))) {
      database.close()
      const message = `The IndexedDB database ${JSON.stringify(this.name)} holds other data. Choose another name.`
      throw new SyncError('invalid-argument', message)
    }
    // Never block a tab that deletes the database, and connect again if the browser hangs up.
    database.onversionchange = database.onclose = () => void this.close()
    return database
  }

  /** Resolves only once the transaction has committed, which with strict durability means on disk. */
  private async transaction<T>(mode: IDBTransactionMode, work: (stores: Stores) => Promise<T>): Promise<T> {
    const transaction = (await this.database.get()).transaction(STORES, mode, { durability: 'strict' })
    const committed = ignorable(
      new Promise((resolve, reject) => {
        transaction.oncomplete = resolve
        transaction.onabort = () => reject(transaction.error ?? new Error('the transaction was aborted'))
      }),
    )
    const stores = Object.fromEntries(STORES.map((name) => [name, transaction.objectStore(name)])) as Stores
    try {
      const result = await work(stores)
      await committed
      return result
    } catch (error) {
      abort(transaction)
      throw transaction.error ?? error
    }
  }
}

/** An error in our own code would otherwise let the first half of the work commit. */
function abort(transaction: IDBTransaction): void {
  try {
    transaction.abort()
  } catch {
    // It has ended already.
  }
}
