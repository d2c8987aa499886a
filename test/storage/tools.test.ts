import { describe, expect, it, vi } from 'vitest'
import * as Y from 'yjs'
import { memoryStorage } from 'ysync-connector/storage'
import { replay } from '../../src/updates/replay.js'
import {
  altered,
  author,
  openStored,
  poison,
  seeded,
  storedText,
  tempFileStorage,
  textOf,
} from './helpers.js'

vi.mock('../../src/updates/replay.js', { spy: true })

const NOTHING = Uint8Array.of(0)

it('gives nothing for a document that is not stored, and creates none', async () => {
  const storage = memoryStorage()
  for (const tool of ['stat', 'diff', 'read', 'compact'])
    expect(await storage[tool]('no', NOTHING)).toBeUndefined()
  expect(await storage.verify('no')).toEqual([])
  expect(await storage.list()).toEqual([])
})

it('stops a state vector at a gap', async () => {
  const storage = memoryStorage()
  const writer = author()
  const [a, b, c] = ['a', 'b', 'c'].map((letter) => writer.type(letter))
  const clock = async () => Y.decodeStateVector((await storage.stat('doc')).stateVector).get(1)
  await storage.add('doc', Y.mergeUpdates([a, c]))
  expect(await clock()).toBe(1)
  await storage.add('doc', b)
  expect(await clock()).toBe(3)
})

it('refuses an update that cannot be decoded or applied, and a bad state vector', async () => {
  const storage = memoryStorage()
  const { base, bad } = poison()
  await storage.add('doc', base)
  for (const update of [bad, base.subarray(0, 9), new Uint8Array(), 'text', undefined]) {
    await expect(storage.add('doc', update)).rejects.toMatchObject({ code: 'invalid-update' })
  }
  expect((await storage.stat('doc')).records).toBe(1)
  await expect(storage.diff('doc', Uint8Array.of(5))).rejects.toMatchObject({ code: 'invalid-argument' })
})

it.each([1, 2, 3, 4])('brings a peer of any age up to date, deletions included (seed %i)', async (seed) => {
  const random = seeded(seed)
  const below = (limit) => Math.floor(random() * limit)
  const storage = memoryStorage()
  const writers = [author(1), author(2), author(3)]
  // Even seeds start large enough for compaction to repeat recent edits.
  const history = [author(4).type('-'.repeat(seed % 2 ? 10 : 300_000))]
  await storage.add('doc', history[0])
  for (let step = 0; step < 60; step++) {
    const writer = writers[below(3)]
    for (const update of history) Y.applyUpdate(writer.doc, update)
    const at = below(writer.text.length - 2)
    history.push(random() < 0.4 ? writer.erase(at, 2) : writer.type(`<${step}>`, at))
    await storage.add('doc', history.at(-1))
    if (random() < 0.1) await storage.compact('doc')
  }
  const all = history.map((bytes) => ({ bytes }))
  const whole = replay(all, true).doc
  expect(Y.decodeStateVector((await storage.stat('doc')).stateVector)).toEqual(
    Y.decodeStateVector(Y.encodeStateVector(whole)),
  )
  for (let age = 0; age <= history.length; age++) {
    const peer = replay(all.slice(0, age), true).doc
    Y.applyUpdate(peer, await storage.diff('doc', Y.encodeStateVector(peer)))
    expect(peer.getText('body').toString() === whole.getText('body').toString()).toBe(true)
  }
})

describe('of a 10 MB document', () => {
  it.each([
    ['memory', memoryStorage],
    ['a file', tempFileStorage],
  ])('in %s, under a tenth is read for its state vector or for recent edits', async (_, create) => {
    let bytesRead = 0
    const counted = (inner) => ({
      read(docId, slices) {
        for (const { length } of slices) bytesRead += length
        return inner.read(docId, slices)
      },
    })
    const storage = altered(counted, create().store)
    const { stored } = openStored(storage)
    const random = seeded(1)
    const writer = author()
    const edit = (words) => {
      stored.write(writer.type(words, Math.floor(random() * writer.text.length)))
      stored.write(writer.erase(Math.floor(random() * (writer.text.length - 1)), 1))
    }
    await stored.read()
    for (let i = 0; i < 5000; i++) edit('0123456789'.repeat(200))
    await stored.flush()
    await storage.compact('doc')
    const stale = Y.encodeStateAsUpdate(writer.doc)
    for (let i = 0; i < 200; i++) {
      edit('recent')
      await stored.flush()
    }

    async function shareRead(action) {
      const { sizeBytes } = await storage.stat('doc')
      expect(sizeBytes).toBeGreaterThan(10_000_000)
      bytesRead = 0
      await action()
      return bytesRead / sizeBytes
    }
    async function catchUp() {
      const missed = await storage.diff('doc', Y.encodeStateVectorFromUpdate(stale))
      expect(textOf([{ bytes: stale }, { bytes: missed }]) === writer.text.toString()).toBe(true)
    }
    expect(await shareRead(() => storage.stat('doc'))).toBeLessThan(0.02)
    expect(await shareRead(catchUp)).toBeLessThan(0.1)
    await storage.compact('doc')
    expect(await shareRead(catchUp)).toBeLessThan(0.1)
  })
})

it('verifies a long file piece by piece, and builds no document', async () => {
  let longestRead = 0
  const watched = (inner) => ({
    read(docId, slices) {
      longestRead = Math.max(longestRead, ...slices.map(({ length }) => length))
      return inner.read(docId, slices)
    },
  })
  const storage = altered(watched, tempFileStorage().store)
  const writer = author()
  for (let i = 0; i < 20; i++) await storage.add('doc', writer.type('x'.repeat(100_000)))
  expect(await storedText(storage)).toHaveLength(2_000_000)
  expect(replay).toHaveBeenCalled()
  vi.mocked(replay).mockClear()
  longestRead = 0
  expect(await storage.verify('doc')).toEqual([])
  expect(longestRead).toBeLessThan(300_000)
  expect(replay).not.toHaveBeenCalled()
})
