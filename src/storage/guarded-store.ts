import { describe, SyncError } from '../base/errors.js'
import { nameOf } from './format/damage.js'
import type { RecordStore } from './record-store.js'

const METHODS = ['list', 'chunks', 'read', 'append', 'create', 'replace', 'keepAside', 'delete'] as const

// Databases refuse NUL, and UTF-8 would turn all lone surrogates into the same character.
const escapeId = (docId: string): string =>
  docId.replace(/[\\\0\p{Surrogate}]/gu, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)

const unescapeId = (key: string): string =>
  key.replace(/\\u([0-9a-f]{4})/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))

async function attempt<T>(what: () => string, action: () => Promise<T> | T): Promise<T> {
  try {
    return await action()
  } catch (cause) {
    if (cause instanceof SyncError) throw cause
    const remedy = 'Check that the store can be reached and written to, and has room.'
    throw new SyncError('storage-failed', `Could not ${what()}: ${describe(cause)}. ${remedy}`, { cause })
  }
}

function onDocument<T>(verb: string, docId: unknown, action: (key: string) => Promise<T>): Promise<T> {
  if (typeof docId !== 'string') {
    return Promise.reject(new SyncError('invalid-argument', `docId must be a string; got ${typeof docId}`))
  }
  return attempt(
    () => `${verb} ${nameOf(docId)}`,
    () => action(escapeId(docId)),
  )
}

/** The same store, but it takes any string as an id, and fails only with a `SyncError`. */
export function guard(store: RecordStore): Required<RecordStore> {
  const missing = METHODS.filter(
    (name) => typeof (store as Partial<RecordStore> | undefined)?.[name] !== 'function',
  )
  if (missing.length > 0) {
    throw new SyncError(
      'invalid-argument',
      `createStorage needs a RecordStore; this lacks ${missing.join(', ')}`,
    )
  }
  return {
    list: () =>
      attempt(
        () => 'list the stored documents',
        async () => (await store.list()).map(unescapeId),
      ),
    chunks: (docId) => onDocument('read', docId, (key) => store.chunks(key)),
    read: (docId, slices) => onDocument('read', docId, (key) => store.read(key, slices)),
    append: (docId, bytes) => onDocument('write', docId, (key) => store.append(key, bytes)),
    create: (docId, bytes) => onDocument('create', docId, (key) => store.create(key, bytes)),
    replace: (docId, old, bytes) => onDocument('rewrite', docId, (key) => store.replace(key, old, bytes)),
    keepAside: (docId, bytes) =>
      onDocument('set aside bytes of', docId, (key) => store.keepAside(key, bytes)),
    delete: (docId) => onDocument('delete', docId, (key) => store.delete(key)),
    close: () =>
      attempt(
        () => 'close the store',
        () => store.close?.(),
      ),
  }
}
