import { describe, expect, it } from 'vitest'
import * as Y from 'yjs'
import { snapshotRecord, updatesRecord } from '../../src/storage/format/record.js'
import { letterAt } from '../support/crafted.js'
import { client } from '../support/peers.js'
import { author, storageHolding, storedText } from './helpers.js'

it('keeps the records when their new snapshot would not load', async () => {
  // Yjs takes this client id, and then writes a V2 state that it cannot read.
  const updates = [author().type('precious'), letterAt(2 ** 55 + 2 ** 54)]
  const { storage } = await storageHolding(updatesRecord(updates, { history: false }))
  const before = await storage.store.chunks('doc')
  await expect(storage.compact('doc')).rejects.toMatchObject({
    code: 'storage-failed',
    message: expect.stringContaining('would not load'),
  })
  expect([await storage.store.chunks('doc'), await storedText(storage)]).toEqual([before, 'precious'])
})

describe('a snapshot with a sound checksum that cannot be applied', () => {
  const writer = author()
  writer.type('precious')
  const flags = { history: false, compacted: true }
  const snapshot = snapshotRecord(Y.encodeStateAsUpdateV2(writer.doc).slice(0, -6), flags)
  const start = () => storageHolding(snapshot, updatesRecord([author(2).type('later')], { history: false }))
  const DAMAGED = { code: 'storage-damaged', message: expect.stringContaining('"doc"') }

  it('keeps its document from opening', async () => {
    const { storage } = await start()
    await expect(client({ storage }, 'doc').handle.whenLoaded()).rejects.toMatchObject(DAMAGED)
  })

  it.each(['read', 'add', 'compact'] as const)('fails %s, which changes nothing', async (tool) => {
    const { storage } = await start()
    const before = await storage.store.chunks('doc')
    await expect(storage[tool]('doc', author(3).type('more'))).rejects.toMatchObject(DAMAGED)
    expect(await storage.store.chunks('doc')).toEqual(before)
  })

  it('is found by verify, and set aside by repair', async () => {
    const { storage, aside } = await start()
    expect(await storage.verify('doc')).toMatchObject([DAMAGED])
    expect(await storage.repair('doc')).toMatchObject({ droppedBytes: snapshot.length })
    expect([aside, await storage.verify('doc'), await storedText(storage)]).toEqual([[snapshot], [], 'later'])
  })
})
