import { SyncError } from '../../../base/errors.js'
import { abortable, ignorable } from '../../../base/promises.js'
import type { StoreCall } from '../../record-store.js'
import { Lazy } from '../lazy.js'

const STORES = ['chunks', 'pages', 'aside'] as const

export type Stores = Record<(typeof STORES)[number], IDBObjectStore>

export function resultOf<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result)
    request.onerror = () => reject(request.error ?? new Error('the request failed'))
  })
}

/** A connection that is opened again whenever it may have died, which a browser does not always announce. */
export class Database {
  private readonly connection = new Lazy(() => this.connect())

  constructor(readonly name: string) {}

  /** Resolves only once the transaction has committed, which with strict durability means on disk. */
  async transaction<T>(
    mode: IDBTransactionMode,
    call: StoreCall | undefined,
    work: (stores: Stores) => Promise<T>,
  ): Promise<T> {
    const signal = call?.signal
    let transaction: IDBTransaction | undefined
    try {
      transaction = await this.begin(mode, signal)
      return await abortable(complete(transaction, work), signal)
    } catch (error) {
      void this.close()
      throw (transaction && abort(transaction)) ?? error
    }
  }

  async close(): Promise<void> {
    const database = await this.connection.release()
    database?.close()
  }

  private async begin(mode: IDBTransactionMode, signal: AbortSignal | undefined): Promise<IDBTransaction> {
    for (let isRetry = false; ; isRetry = true) {
      const database = await abortable(this.connection.get(), signal)
      try {
        return database.transaction(STORES, mode, { durability: 'strict' })
      } catch (error) {
        if (isRetry) throw error
        void this.close()
      }
    }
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
}

async function complete<T>(transaction: IDBTransaction, work: (stores: Stores) => Promise<T>): Promise<T> {
  const committed = ignorable(
    new Promise((resolve, reject) => {
      transaction.oncomplete = resolve
      transaction.onabort = () => reject(transaction.error ?? new Error('the transaction was aborted'))
    }),
  )
  const stores = Object.fromEntries(STORES.map((name) => [name, transaction.objectStore(name)])) as Stores
  const result = await work(stores)
  await committed
  return result
}

/** Keeps half of the work from committing after an error of ours, and gives the browser's own error, if any. */
function abort(transaction: IDBTransaction): DOMException | null {
  try {
    transaction.abort()
  } catch {
    // It has ended already.
  }
  return transaction.error
}
