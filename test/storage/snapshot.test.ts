import { deflateSync } from 'node:zlib'
import { describe, expect, it, vi } from 'vitest'
import * as Y from 'yjs'
import { encodeRecord, snapshotRecord, updatesRecord } from '../../src/storage/format/record.js'
import { Writer } from '../../src/updates/bytes/writer.js'
import { fold } from '../../src/updates/jobs.js'
import { letterAt } from '../support/crafted.js'
import { client } from '../support/peers.js'
import { author, storageHolding, storedText } from './helpers.js'

it('sets aside an update with which a snapshot would not load', async () => {
  // Yjs takes this client id, and then writes a state that it cannot read.
  const record = updatesRecord([author().type('precious'), letterAt(2 ** 55 + 2 ** 54)], { history: false })
  const { storage, aside } = await storageHolding(record)
  await expect(storage.compact('doc')).rejects.toMatchObject({ code: 'invalid-update' })
  expect([aside, await storage.verify('doc'), await storedText(storage)]).toEqual([[record], [], 'precious'])
})

it('keeps the records when their new snapshot would not load', async () => {
  const { storage } = await storageHolding(updatesRecord([author().type('precious')], { history: false }))
  const before = await storage.store.chunks('doc')
  const copy = vi.spyOn(Writer.prototype, 'copy').mockImplementation(() => {})
  await expect(storage.compact('doc').finally(() => copy.mockRestore())).rejects.toMatchObject({
    code: 'storage-failed',
    message: expect.stringContaining('would not load'),
  })
  expect([await storage.store.chunks('doc'), await storedText(storage)]).toEqual([before, 'precious'])
})

const writer = author()
const whole = writer.type('precious')
const { outline } = fold([{ bytes: whole }], true, false).snapshot
const cut = whole.slice(0, -6)

describe.each([
  [
    'V2',
    encodeRecord(
      2,
      { history: false, compacted: true },
      outline,
      Y.encodeStateAsUpdateV2(writer.doc).slice(0, -6),
    ),
  ],
  ['plain', snapshotRecord({ bytes: cut, outline }, false)],
  ['deflated', snapshotRecord({ bytes: deflateSync(cut), inflatedBytes: cut.length, outline }, false)],
])('a %s snapshot with a sound checksum that cannot be applied', (_, snapshot) => {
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
