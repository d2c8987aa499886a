import * as Y from 'yjs'
import { describe, SyncError } from '../base/errors.js'
import { ignore } from '../base/promises.js'
import { createStorage } from '../storage/create-storage.js'
import type { Chunk, RecordStore } from '../storage/record-store.js'
import { updatesRecord } from '../storage/format/record.js'
import type { StorageWithTools } from '../storage/tools/tools.js'

/** A check gets the store and an id of its own, with which all its documents' ids must start. */
type Check = (store: RecordStore, docId: string) => Promise<void>

/** More than a row holds in many databases. */
const LARGE_BYTES = 17_000_000

/** Endings that a careless store confuses with each other, or cannot hold. */
const AWKWARD_IDS = ['', ' ', 'a', 'A', 'a/b', 'a\\b', '/../x', '%', '_', '%41', '\'"; --', '\0', '\n']
  .concat('\u00e9', 'e\u0301', '\u{1f600}', '\ud800', '\ud801')
  .concat(['1', '2'].map((last) => '\u8a9e'.repeat(999) + last))

function expectEqual(actual: unknown, expected: unknown, what: string): void {
  const [got, wanted] = [actual, expected].map((value) => JSON.stringify(value ?? null)) as [string, string]
  if (got !== wanted) throw new Error(`${what}: expected ${wanted.slice(0, 200)}, got ${got.slice(0, 200)}`)
}

/** An update, from a client of its own, that sets one key. */
function edit(key: string, value: Uint8Array | true = true): Uint8Array {
  const doc = new Y.Doc()
  doc.getMap().set(key, value)
  return Y.encodeStateAsUpdate(doc)
}

const record = (key: string, value?: Uint8Array): Uint8Array =>
  updatesRecord([edit(key, value)], { history: false })

function pattern(length: number): Uint8Array {
  const bytes = new Uint8Array(length)
  for (let index = 0; index < length; index++) bytes[index] = index ^ (index >> 8) ^ (index >> 16)
  return bytes
}

const times = <T>(count: number, make: (key: string) => T): T[] =>
  Array.from({ length: count }, (_, index) => make(String(index).padStart(2, '0')))

/** Reads through a storage of its own, as another process would. */
async function expectKeys(store: RecordStore, docId: string, keys: string[], what: string): Promise<void> {
  const doc = new Y.Doc()
  const state = await createStorage(store).read(docId)
  if (state) Y.applyUpdate(doc, state)
  expectEqual([...doc.getMap().keys()].sort(), keys, what)
}

const listed = async (store: RecordStore, docId: string): Promise<string[]> =>
  (await createStorage(store).list()).filter((id) => id.startsWith(docId))

const CHECKS: Record<string, Check> = {
  async 'an unknown document is empty'(store, docId) {
    expectEqual(await store.chunks(docId), [], 'its chunks')
    await store.delete(docId)
    expectEqual(await listed(store, docId), [], 'the list')
  },

  async 'appends are kept, oldest first, and outlive close'(store, docId) {
    const appended = new Map<string, number>()
    for (const bytes of times(12, (key) => record(key))) {
      const { id, size } = await store.append(docId, bytes)
      appended.set(id, size)
    }
    const chunks = (await store.chunks(docId)).map(({ id, size }) => [id, size])
    expectEqual(chunks, [...appended], 'the chunks, against what append gave')
    await store.close?.()
    await expectKeys(store, docId, times(12, String), 'the edits')
    expectEqual(await listed(store, docId), [docId], 'the list')
  },

  async 'any slice of a large chunk reads back exactly'(store, docId) {
    const bytes = record('large', pattern(Math.min(1_500_000, (store.maxWriteBytes ?? Infinity) - 100)))
    const { id } = await store.append(docId, bytes.slice())
    const slices = [
      bytes.length > 140_000 ? { id, offset: 65_530, length: 70_000 } : { id, offset: 100, length: 700 },
      { id, offset: bytes.length - 1, length: 1 },
      { id, offset: 0, length: 28 },
      { id, offset: 0, length: bytes.length },
    ]
    const found = await store.read(docId, slices)
    for (const [index, { offset, length }] of slices.entries()) {
      const part = found[index]
      const same = part?.length === length && part.every((byte, at) => byte === bytes[offset + at])
      if (!same) throw new Error(`the ${length} bytes at offset ${offset} differ from those written`)
    }
  },

  async 'a large record is stored, or the store declares its maxWriteBytes'(store, docId) {
    const storage = createStorage(store)
    const value = pattern(Math.min(LARGE_BYTES, (store.maxWriteBytes ?? Infinity) * 2.5))
    await storage.add(docId, edit('large', value))
    await storage.compact(docId)
    await expectKeys(store, docId, ['large'], 'the edits')
  },

  async 'append says truly whether it follows a chunk, if it says so at all'(store, docId) {
    const first = record('first')
    const { id, size } = await store.append(docId, first)
    const after = { id, size, seal: first.slice(-4) }
    const second = await store.append(docId, record('second'), { after })
    if (second.follows === undefined) return
    expectEqual(second.follows, true, 'follows, for a chunk that is there')
    await store.delete(docId)
    const third = await store.append(docId, record('third'), { after })
    expectEqual(third.follows, false, 'follows, for a chunk that is gone')
  },

  async 'ids are told apart exactly'(store, docId) {
    const storage = createStorage(store)
    const ids = AWKWARD_IDS.map((ending) => docId + ending)
    for (const [index, id] of ids.entries()) await storage.add(id, edit(String(index)))
    for (const [index, id] of ids.entries()) {
      await expectKeys(store, id, [String(index)], `the edits of ${JSON.stringify(id.slice(0, 80))}`)
    }
    expectEqual(await listed(store, docId), ids.sort(), 'the list')
  },

  async 'of several creates at once, exactly one lands'(store, docId) {
    await Promise.all(times(8, () => store.create(docId, record('first'))))
    await store.create(docId, record('late'))
    expectEqual((await createStorage(store).stat(docId))?.records, 1, 'the number of records')
    await expectKeys(store, docId, ['first'], 'the edits')
  },

  async 'replace removes only the chunks that it names'(store, docId) {
    const old = await store.append(docId, record('old'))
    const later = await store.append(docId, record('later'))
    const replaced = await store.replace(docId, [old], record('new'))
    // Where an append makes a chunk grow, as in a file, the chunk that was named no longer exists.
    await expectKeys(store, docId, later.id === old.id ? ['later', 'old'] : ['later', 'new'], 'the edits')
    expectEqual(!!replaced, later.id !== old.id, 'whether replace gave a chunk')
  },

  async 'a replaced chunk is gone, and cannot be replaced twice'(store, docId) {
    const old = await store.append(docId, record('old'))
    const results = await Promise.all(times(4, () => store.replace(docId, [old], record('new'))))
    const winners = results.flatMap((chunk) => (chunk ? [[chunk.id, chunk.size]] : []))
    expectEqual(winners.length, 1, 'the number of replacements that succeeded')
    const chunks = (await store.chunks(docId)).map(({ id, size }) => [id, size])
    expectEqual(chunks, winners, 'the chunks, against what replace gave')
    await expectGone(store, docId, old)
    await expectKeys(store, docId, ['new'], 'the edits')
  },

  async 'delete removes one document, and its chunk ids are not used again'(store, docId) {
    await store.append(`${docId}-other`, record('other'))
    const old = await store.append(docId, record('old'))
    await store.delete(docId)
    expectEqual(await listed(store, docId), [`${docId}-other`], 'the list')
    expectEqual(await store.replace(docId, [old], record('revived')), undefined, 'replace after delete')
    await store.create(docId, record('new'))
    await expectGone(store, docId, old)
    await expectKeys(store, docId, ['new'], 'the edits')
  },

  async 'writers that append and compact at once lose nothing'(store, docId) {
    const writers = ['a', 'b', 'c']
    const keysOf = (writer: string): string[] => times(6, (key) => writer + key)
    const write = async (writer: string): Promise<void> => {
      for (const key of keysOf(writer)) {
        await store.append(docId, record(key))
        await createStorage(store).compact(docId)
      }
    }
    await Promise.all(writers.map(write))
    await expectKeys(store, docId, writers.flatMap(keysOf), 'the edits')
  },

  async 'bytes kept aside are no part of the document'(store, docId) {
    const place: unknown = await store.keepAside(docId, Uint8Array.of(0, 1, 2))
    if (typeof place !== 'string' || place === '') throw new Error('keepAside must say where the bytes are')
    expectEqual(await store.chunks(docId), [], 'its chunks')
    expectEqual(await listed(store, docId), [], 'the list')
  },
}

async function expectGone(store: RecordStore, docId: string, { id }: Chunk): Promise<void> {
  const [bytes] = await store.read(docId, [{ id, offset: 0, length: 1 }])
  if (bytes) throw new Error(`chunk ${JSON.stringify(id)} can still be read, or its id was used again`)
}

async function run(check: Check, storage: StorageWithTools): Promise<void> {
  const docId = `check-storage-${Math.random().toString(36).slice(2)}`
  const cleanUp = async (): Promise<void> => {
    try {
      for (const id of await listed(storage.store, docId)) await storage.delete(id)
    } finally {
      await storage.close()
    }
  }
  try {
    await check(storage.store, docId)
  } catch (error) {
    await cleanUp().catch(ignore)
    throw error
  }
  await cleanUp()
}

/**
 * Checks that a store keeps the `RecordStore` contract, in any test framework or none. Rejects with an
 * error that lists each broken promise. It cannot see whether a write has reached the disk.
 *
 * @param create Called once for each check, for a store or the storage made from one. The store need not
 * be empty: a check makes documents of its own and deletes them. Three bytes stay kept aside.
 */
export async function checkStorage(
  create: () => StorageWithTools | RecordStore | Promise<StorageWithTools | RecordStore>,
): Promise<void> {
  const problems: string[] = []
  let cause: unknown
  for (const [name, check] of Object.entries(CHECKS)) {
    const made = await create()
    const storage = 'verify' in made && 'store' in made ? made : createStorage(made)
    await run(check, storage).catch((error: unknown) => {
      problems.push(`- ${name}: ${describe(error)}`)
      cause ??= error
    })
  }
  if (problems.length === 0) return
  const message = `The store fails ${problems.length} of ${Object.keys(CHECKS).length} checks:\n${problems.join('\n')}`
  throw new SyncError('storage-failed', message, { retryable: false, cause })
}
