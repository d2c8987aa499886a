import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, describe, expect, it } from 'vitest'
import { pack } from '../../src/base/pack.js'
import { fold } from '../../src/storage/writing/compaction.js'
import { joinRecords, updatesRecord } from '../../src/storage/format/record.js'
import {
  author,
  openStored,
  storageHolding,
  storedText,
  tempDir,
  tempFileStorage,
  textOf,
} from './helpers.js'

// A file as it stands in use: a snapshot, then appended edits, one of which only deletes.
const writer = author()
const records = [(await fold('doc', [{ bytes: writer.type('The quick fox') }], false)).bytes]
const texts = [writer.text.toString()]
for (const edit of [
  () => writer.type(' jumps'),
  () => writer.erase(4, 6),
  () => writer.type(' over the dog'),
]) {
  records.push(updatesRecord([edit()], { history: false }))
  texts.push(writer.text.toString())
}
const file = joinRecords(records)
const ends = records.map((_, index) => pack(records.slice(0, index + 1)).length)
const places = [...file.keys()]
const startOf = (at) => ends.findLast((end) => end <= at) ?? 0
const changed = (at, mask) => file.map((byte, index) => (index === at ? byte ^ mask : byte))
const spliced = (at, remove, ...insert) => Uint8Array.from([...file].toSpliced(at, remove, ...insert))

async function load(...chunks) {
  const { storage, aside } = await storageHolding(...chunks)
  const { stored, errors } = openStored(storage)
  const outcome = await stored.read().then(
    (updates) => ({ text: textOf(updates) }),
    (error) => ({ code: error.code, message: error.message }),
  )
  return { ...outcome, reports: errors.map(({ code }) => code), aside, storage }
}

describe('a damaged document', () => {
  beforeAll(async () => expect(await load(file)).toMatchObject({ text: texts.at(-1), reports: [] }))

  it('is refused, with its name and the place, whichever byte is changed', async () => {
    for (const at of places) {
      for (const mask of [1, 0x80, 0xff, file[at] || 2]) {
        const { code, message, aside, storage } = await load(changed(at, mask))
        expect({ at, code, aside }).toEqual({ at, code: 'storage-damaged', aside: [] })
        expect(message).toContain(`document "doc", at byte ${startOf(at)} `)
        expect(await storage.verify('doc')).toMatchObject([{ code, message }])
      }
    }
  })

  it('is refused wherever a byte is missing or inserted, or whole records are', async () => {
    const variants = [
      ...places.slice(0, -1).map((at) => spliced(at, 1)),
      ...[...places, file.length].flatMap((at) => [spliced(at, 0, 0), spliced(at, 0, 0x41)]),
      ...[0, 1, 2].map((index) => spliced(ends[index] - records[index].length, records[index].length)),
      pack([file, file.subarray(ends[2])]),
    ]
    for (const [index, bytes] of variants.entries()) {
      expect([index, (await load(bytes)).code]).toEqual([index, 'storage-damaged'])
    }
  })

  it('is not taken for torn when a long record lost so much that the file is shorter than it', async () => {
    const long = updatesRecord([author(2).type('x'.repeat(1000))], { history: false })
    const bytes = joinRecords([records[0], long, records[1]])
    const holed = pack([bytes.subarray(0, ends[0] + 100), bytes.subarray(ends[0] + long.length)])
    expect((await load(holed)).code).toBe('storage-damaged')
  })

  it('is refused when a chunk other than the last is cut short', async () => {
    expect((await load(records[0], records[1].subarray(0, 40), records[2])).code).toBe('storage-damaged')
  })

  it('is refused, not opened blank, when its only file is all zeros', async () => {
    expect((await load(new Uint8Array(file.length))).code).toBe('storage-damaged')
  })
})

describe('a cut document', () => {
  it('gives an error, or the earlier text with a report, at every length but between records', async () => {
    for (const length of places) {
      const outcome = await load(file.subarray(0, length))
      const start = startOf(length)
      const text = texts[ends.indexOf(start)]
      if (start === 0) expect(outcome.code).toBe('storage-damaged')
      else if (start === length) expect(outcome).toMatchObject({ text, reports: [] })
      else
        expect(outcome).toMatchObject({ text, reports: ['storage-torn'], aside: [file.slice(start, length)] })
    }
  })

  it('opens with a report when the last of several chunks is cut, at any length', async () => {
    for (let length = 1; length < records[1].length; length++) {
      const outcome = await load(records[0], records[1].subarray(0, length))
      expect(outcome).toMatchObject({ text: texts[0], reports: ['storage-torn'] })
    }
  })

  it('opens when a power cut left zeros in place of the end of the last write', async () => {
    for (let from = ends[2]; from <= file.length - 4; from++) {
      expect(await load(file.slice().fill(0, from))).toMatchObject({
        text: texts[2],
        reports: ['storage-torn'],
      })
    }
  })

  it('is mended on disk once, keeps the torn bytes through a delete, and takes new edits', async () => {
    const dir = tempDir()
    writeFileSync(join(dir, 'doc.ylog'), file.subarray(0, -9))
    const storage = tempFileStorage(dir)
    await expect(storage.read('doc')).rejects.toMatchObject({ code: 'storage-torn' })
    const { stored, errors } = openStored(storage)
    await stored.read()
    stored.write(author(2).type('!'))
    await stored.close()
    expect(await storedText(storage)).toBe(`${texts[2]}!`)
    await storage.delete('doc')
    const [kept] = readdirSync(join(dir, 'aside'))
    expect(errors).toMatchObject([{ code: 'storage-torn', message: expect.stringContaining(kept) }])
    expect(new Uint8Array(readFileSync(join(dir, 'aside', kept)))).toEqual(file.slice(ends[2], -9))
  })
})

describe('repair', () => {
  async function repaired(bytes) {
    const { storage, aside } = await storageHolding(bytes)
    const report = await storage.repair('doc')
    expect(await storage.verify('doc')).toEqual([])
    expect(aside).toEqual([bytes])
    return { ...report, text: await storedText(storage), storage }
  }

  it('leaves a sound document alone', async () => {
    const { storage } = await storageHolding(file)
    const before = await storage.store.chunks('doc')
    expect(await storage.repair('doc')).toEqual({ faults: [], correctedBits: 0, droppedBytes: 0, keptAt: [] })
    expect(await storage.store.chunks('doc')).toEqual(before)
  })

  it('undoes any one flipped bit', async () => {
    for (const at of places) {
      const inSeal = ends.some((end) => at < end && at >= end - 4)
      for (let bit = 0; bit < 8; bit++) {
        const outcome = await repaired(changed(at, 1 << bit))
        expect(outcome).toMatchObject({ text: texts.at(-1), droppedBytes: 0, correctedBits: inSeal ? 0 : 1 })
      }
    }
  })

  it('drops only the record that is beyond correction', async () => {
    for (let at = ends[1]; at < ends[2] - 4; at++) {
      for (const bytes of [changed(at, 0x11), spliced(at, 1)]) {
        const droppedBytes = records[2].length + bytes.length - file.length
        expect(await repaired(bytes)).toMatchObject({
          text: 'The quick fox jumps over the dog',
          droppedBytes,
        })
      }
    }
  })

  it('does not guess in a large record, and the emptied document gets no first content again', async () => {
    const bytes = updatesRecord([author().type('x'.repeat(20_000))], { history: false })
    bytes[10_000] ^= 1
    const { storage, ...report } = await repaired(bytes)
    expect(report).toMatchObject({
      text: '',
      correctedBits: 0,
      droppedBytes: bytes.length,
      keptAt: ['place 1'],
    })
    const { stored } = openStored(storage, 'doc', { firstContent: async () => author().type('template') })
    expect(await stored.read()).toEqual([])
  })
})
