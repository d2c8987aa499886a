import { atLeast, describe, SyncError } from '../base/errors.js'
import { nameOf } from './format/damage.js'
import type { RecordStore, StoreCall } from './record-store.js'
import { SplittingStore } from './splitting/store.js'

const MIN_WRITE_BYTES = 1024
const METHODS = ['list', 'chunks', 'read', 'append', 'create', 'replace', 'keepAside', 'delete'] as const

// Databases refuse NUL, and UTF-8 would turn all lone surrogates into the same character.
const escapeId = (docId: string): string =>
  docId.replace(/[\\\0\p{Surrogate}]/gu, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)

const unescapeId = (key: string): string =>
  key.replace(/\\u([0-9a-f]{4})/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))

type Action<T> = (signal: AbortSignal) => Promise<T> | T

/** Runs a call that moves so many bytes, and rejects if it takes too long. */
export type Timed = <T>(action: Action<T>, bytes: number) => Promise<T>

/** The same store, but it takes any id and any size, never hangs, and fails only with a `SyncError`. */
export function checkedStore(given: RecordStore, timed: Timed): RecordStore & { close(): Promise<void> } {
  const missing = METHODS.filter(
    (name) => typeof (given as Partial<RecordStore> | undefined)?.[name] !== 'function',
  )
  if (missing.length > 0) {
    throw new SyncError(
      'invalid-argument',
      `createStorage needs a RecordStore; this lacks ${missing.join(', ')}`,
    )
  }
  const limit = Math.floor(atLeast(MIN_WRITE_BYTES, 'maxWriteBytes', given.maxWriteBytes ?? Infinity))
  const store = limit === Infinity ? given : new SplittingStore(given, limit)

  async function attempt<T>(what: () => string, bytes: number, action: Action<T>): Promise<T> {
    try {
      return await timed(action, bytes)
    } catch (cause) {
      if (cause instanceof SyncError) throw cause
      const remedy = 'Check that the store can be reached and written to, and has room.'
      throw new SyncError('storage-failed', `Could not ${what()}: ${describe(cause)}. ${remedy}`, { cause })
    }
  }

  function on<T>(
    verb: string,
    docId: unknown,
    bytes: number,
    action: (key: string, call: StoreCall) => Promise<T>,
  ): Promise<T> {
    if (typeof docId !== 'string') {
      return Promise.reject(new SyncError('invalid-argument', `docId must be a string; got ${typeof docId}`))
    }
    return attempt(
      () => `${verb} ${nameOf(docId)}`,
      bytes,
      (signal) => action(escapeId(docId), { signal }),
    )
  }

  return {
    list: () =>
      attempt(
        () => 'list the stored documents',
        0,
        async (signal) => (await store.list({ signal })).map(unescapeId),
      ),
    chunks: (docId) => on('read', docId, 0, (key, call) => store.chunks(key, call)),
    read(docId, slices) {
      const bytes = slices.reduce((sum, { length }) => sum + length, 0)
      return on('read', docId, bytes, (key, call) => store.read(key, slices, call))
    },
    append: (docId, bytes, options) =>
      on('write', docId, bytes.length, (key, call) => store.append(key, bytes, { ...options, ...call })),
    create: (docId, bytes) =>
      on('create', docId, bytes.length, (key, call) => store.create(key, bytes, call)),
    replace: (docId, old, bytes) =>
      on('rewrite', docId, bytes.length, (key, call) => store.replace(key, old, bytes, call)),
    keepAside: (docId, bytes) =>
      on('set aside bytes of', docId, bytes.length, (key, call) => store.keepAside(key, bytes, call)),
    delete: (docId) => on('delete', docId, 0, (key, call) => store.delete(key, call)),
    close: () =>
      attempt(
        () => 'close the store',
        0,
        () => store.close?.(),
      ),
  }
}
