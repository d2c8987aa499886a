import { expect, it } from 'vitest'
import { createStorage, memoryStorage } from 'ysync-connector/storage'
import { updatesRecord } from '../../src/storage/format/record.js'
import {
  altered,
  author,
  controlled,
  openStored,
  poison,
  storageHolding,
  storedText,
  textOf,
} from './helpers.js'

async function holds(storage, words) {
  const chunks = await storage.store.chunks('doc')
  const slices = chunks.map(({ id, size }) => ({ id, offset: 0, length: size }))
  return Buffer.concat(await storage.store.read('doc', slices)).includes(words)
}

async function writeEach(stored, count, edit) {
  for (let i = 0; i < count; i++) {
    stored.write(edit())
    await stored.flush()
  }
}

it.each([10, 400_000])('removes deleted text from a document of %i characters', async (length) => {
  const storage = memoryStorage()
  const writer = author()
  for (const update of [writer.type('x'.repeat(length)), writer.type('secret'), writer.erase(length, 6)]) {
    await storage.add('doc', update)
  }
  expect(await holds(storage, 'secret')).toBe(true)
  await storage.compact('doc')
  expect(await holds(storage, 'secret')).toBe(false)
  expect(await storedText(storage)).toHaveLength(length)
})

it('keeps the history of a gc: false document, even for a writer that was not told', async () => {
  const storage = memoryStorage()
  const writer = author(1, { gc: false })
  const { stored } = openStored(storage, 'doc', { keepsHistory: () => true })
  await stored.read()
  stored.write(writer.type('secret'))
  await stored.close()
  await storage.add('doc', writer.erase(0, 6))
  for (let i = 0; i < 2; i++) await storage.compact('doc')
  expect(await holds(storage, 'secret')).toBe(true)
  const next = openStored(storage).stored
  await next.read()
  expect(next.keepsHistory).toBe(true)
})

it('keeps waiting inserts and deletions', async () => {
  const storage = memoryStorage()
  const writer = author()
  const missing = writer.type('abc')
  for (const update of [writer.type('def'), writer.erase(0, 1)]) {
    await storage.add('doc', update)
    await storage.compact('doc')
  }
  await storage.add('doc', missing)
  expect(await storedText(storage)).toBe('bcdef')
})

it('sets aside an update that cannot be applied, and keeps those written with it', async () => {
  const { base, bad } = poison()
  const record = updatesRecord([base, bad, Uint8Array.of(200), author(99).type('!')], { history: false })
  const { storage, aside } = await storageHolding(record)
  await expect(storage.compact('doc')).rejects.toMatchObject({
    code: 'invalid-update',
    message: expect.stringContaining('kept in place 1'),
  })
  expect(aside).toEqual([record])
  await storage.compact('doc')
  expect(await storedText(storage)).toBe('base!')
})

it.each(['appends', 'compacts', 'deletes'])('is harmless when a second writer %s meanwhile', async (deed) => {
  const other = memoryStorage()
  const { storage, control } = controlled('replace', other.store)
  await other.add('doc', author(1).type('one '))
  control.holding = true
  const compacting = storage.compact('doc')
  await expect.poll(() => control.held.length).toBe(1)
  await other.add('doc', author(2).type('two'))
  if (deed === 'compacts') await other.compact('doc')
  if (deed === 'deletes') await other.delete('doc')
  control.release()
  await compacting
  if (deed === 'deletes') expect(await other.list()).toEqual([])
  else expect(await storedText(other)).toBe('one two')
})

it("does not spoil a load that another writer's compaction interrupts", async () => {
  const { storage, control } = controlled('read', memoryStorage().store)
  const other = createStorage(storage.store)
  await other.add('doc', author().type('text'))
  control.holding = true
  const loading = openStored(storage).stored.read()
  await expect.poll(() => control.held.length).toBe(1)
  control.holding = false
  await other.compact('doc')
  control.release()
  expect(textOf(await loading)).toBe('text')
})

it('is reported when it fails, is not retried at every write, and loses nothing', async () => {
  const { storage, control } = controlled('replace')
  const { stored, errors } = openStored(storage)
  const writer = author()
  control.failing = true
  await stored.read()
  await writeEach(stored, 1500, () => writer.type('x'))
  expect(errors).toMatchObject([{ code: 'storage-failed' }])
  expect(await storedText(storage)).toHaveLength(1500)
})

it('bounds the number of records in use, and leaves one at rest', async () => {
  const storage = memoryStorage()
  const { stored } = openStored(storage)
  const writer = author()
  await stored.read()
  await writeEach(stored, 3500, () => writer.type('x'))
  expect((await storage.stat('doc')).records).toBeLessThan(1024)
  expect(await stored.read()).toEqual([])
  await stored.close()
  expect((await storage.stat('doc')).records).toBe(1)
})

it.each([
  ['applied', false],
  ['waiting', true],
])('keeps total writing linear in the edits, when they are all %s', async (_, withGap) => {
  let written = 0
  const storage = altered((inner) => ({
    append: (docId, bytes) => ((written += bytes.length), inner.append(docId, bytes)),
    replace: (docId, old, bytes) => ((written += bytes.length), inner.replace(docId, old, bytes)),
  }))
  const { stored } = openStored(storage)
  const writer = author()
  if (withGap) writer.type('never stored')
  await stored.read()
  for (let megabytes = 5; megabytes <= 20; megabytes += 5) {
    await writeEach(stored, 5, () => writer.type('x'.repeat(1_000_000)))
    await stored.read()
    expect(written).toBeLessThan(2.3 * megabytes * 1e6)
  }
  expect(written).toBeGreaterThan(30e6)
})
