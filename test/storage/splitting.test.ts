import { expect, it, onTestFinished, vi } from 'vitest'
import { createStorage } from 'ysync-connector/storage'
import { checkStorage } from '../../src/testing/check-storage.js'
import { author, openStored, seeded, storedText, textOf } from './helpers.js'
import { openWriter } from './loss.js'
import { rowStore } from './row-store.js'

const LIMIT = 2000
const random = seeded(1)
const prose = (length) => Array.from({ length }, () => String.fromCharCode(33 + random() * 90)).join('')

function limited() {
  const { store, rows } = rowStore(LIMIT)
  const declared = { ...store, maxWriteBytes: LIMIT }
  const size = () => rows.reduce((sum, { bytes }) => sum + bytes.length, 0)
  return { store: declared, rows, size, storage: createStorage(declared) }
}

it('checkStorage passes a store that declares its limit, and fails one that does not', async () => {
  const { store, rows } = limited()
  await checkStorage(() => store)
  expect(rows).toEqual([])
  await expect(checkStorage(() => rowStore(2_000_000).store)).rejects.toThrow('declares its maxWriteBytes')
  expect(() => createStorage({ ...store, maxWriteBytes: 10 })).toThrow('maxWriteBytes must be')
})

it('splits edits and snapshots, serves any part of them, and leaves nothing behind', async () => {
  const { storage, rows, size } = limited()
  const ann = await openWriter(storage)
  for (const length of [9000, 1, 5000]) await ann.save(prose(length))
  for (let i = 0; i < 2; i++) await storage.compact('doc')
  await ann.save('!')
  expect(textOf([{ bytes: await storage.diff('doc', Uint8Array.of(0)) }])).toBe(ann.text.toString())
  expect([await storage.list(), await storage.verify('doc'), ann.errors]).toEqual([['doc'], [], []])
  expect(size()).toBeLessThan(15_000)
  await storage.delete('doc')
  expect(rows).toEqual([])
})

it('gives several writers one large first content', async () => {
  const { store, size } = limited()
  const read = (id) =>
    openStored(createStorage(store), 'doc', {
      firstContent: async () => author(id).type(prose(9000)),
    }).stored.read()
  const texts = (await Promise.all([1, 2, 3].map(read))).map(textOf)
  expect([new Set(texts).size, texts[0].length]).toEqual([1, 9000])
  expect(size()).toBeLessThan(20_000)
})

it('loses nothing in a crash after any write, and removes what the crash left a day later', async () => {
  onTestFinished(() => void vi.useRealTimers())
  for (let writes = 0, hasCrashed = true; hasCrashed; writes++) {
    const { store, storage, size } = limited()
    const writer = author()
    const [first, second] = [prose(5000), prose(5000)]
    await storage.add('doc', writer.type(first))
    let left = writes
    const mortal = (name) => [
      name,
      (...args) => (left-- > 0 ? store[name](...args) : Promise.reject(new Error('crash'))),
    ]
    const dying = createStorage({ ...store, ...Object.fromEntries(['append', 'replace'].map(mortal)) })
    const isAdded = await dying.add('doc', writer.type(second)).then(
      () => true,
      () => false,
    )
    await dying.compact('doc').catch(() => {})
    hasCrashed = left < 0
    const text = isAdded ? first + second : first
    expect(await storedText(storage)).toBe(text)
    vi.setSystemTime(Date.now() + 25 * 3_600_000)
    await storage.compact('doc')
    expect(await storedText(storage)).toBe(text)
    expect(size()).toBeLessThan(text.length + 500)
  }
})

it('reports a missing part as damage, and is refused by a storage that does not know the limit', async () => {
  const { store, storage, rows } = limited()
  await storage.add('doc', author().type(prose(9000)))
  await storage.compact('doc')
  const unaware = createStorage({ ...store, maxWriteBytes: undefined })
  await expect(unaware.read('doc')).rejects.toMatchObject({ code: 'storage-version' })
  rows.splice(1, 1)
  await expect(storage.read('doc')).rejects.toMatchObject({ code: 'storage-damaged' })
  await storage.repair('doc')
  expect(await storage.verify('doc')).toEqual([])
})
