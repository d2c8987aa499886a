import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { crc32 as zlibCrc32 } from 'node:zlib'
import Database from 'better-sqlite3'
import { describe, expect, it, onTestFinished } from 'vitest'
import * as Y from 'yjs'
import { sqliteStorage } from 'ysync-connector/storage/sqlite'
import { pack } from '../../src/base/pack.js'
import { correctBit, crc32, MAX_CORRECTABLE_BYTES, portableCrc32 } from '../../src/storage/format/crc32.js'
import { updatesRecord, viewOf } from '../../src/storage/format/record.js'
import {
  author,
  openStored,
  seeded,
  storageHolding,
  storedText,
  tempDir,
  tempFileStorage,
  textOf,
} from './helpers.js'

const fixtures = fileURLToPath(new URL('fixtures', import.meta.url))

describe('CRC-32', () => {
  it('is the native one in Node, and the portable one gives the same', () => {
    expect(crc32).toBe(zlibCrc32 ?? portableCrc32)
    expect(portableCrc32(Buffer.from('123456789'))).toBe(0xcbf43926)
    const random = seeded(1)
    for (let length = 0; length < 300; length++) {
      const bytes = Uint8Array.from({ length }, () => random() * 256)
      expect(portableCrc32(bytes)).toBe(crc32(bytes))
    }
  })

  it('never takes two flipped bits for one within the correctable length', () => {
    // It could only if 1 + x^a + x^b were a multiple of the polynomial, for some a and b within that length.
    const powers = new Set<number>()
    for (let bit = 0, power = 1; bit < MAX_CORRECTABLE_BYTES * 8 + 32; bit++) {
      powers.add(power)
      power = (power >>> 1) ^ (power & 1 ? 0xedb88320 : 0)
    }
    expect([...powers].filter((power) => powers.has(power ^ 1))).toEqual([])
  })

  it.each([
    [MAX_CORRECTABLE_BYTES, true],
    [MAX_CORRECTABLE_BYTES + 1, false],
  ])('with a flipped bit in %i bytes, corrects: %s', (length, corrects) => {
    const bytes = new Uint8Array(length)
    const expected = crc32(bytes)
    bytes[0] = 1
    expect(correctBit(bytes, expected)).toBe(corrects)
    expect(bytes[0]).toBe(corrects ? 0 : 1)
  })
})

// These files were written by the first release. Never regenerate them: add new ones beside them.
describe.each([
  ['files', (dir) => tempFileStorage(join(dir, 'v1'))],
  [
    'SQLite',
    (dir) => {
      const db = new Database(join(dir, 'v1.sqlite'))
      onTestFinished(() => void db.close())
      return sqliteStorage(db)
    },
  ],
])('version 1 samples in %s', (_, open) => {
  it('open with their ids, text, waiting updates and history', async () => {
    const dir = tempDir()
    cpSync(fixtures, dir, { recursive: true })
    const storage = open(dir)
    const long = 'long-'.repeat(40)
    expect(await storage.list()).toEqual(['Notes/Compacted', 'edits', 'history', long, 'waiting'])
    for (const docId of ['Notes/Compacted', 'edits', 'history', long]) {
      expect(await storedText(storage, docId)).toBe('Hello wörld')
      expect(Y.decodeStateVector((await storage.stat(docId)).stateVector)).toEqual(new Map([[1, 17]]))
    }
    expect(Buffer.from(await storage.read('history')).includes('cruel')).toBe(true)

    expect(await storedText(storage, 'waiting')).toBe('Hello')
    const writer = author()
    writer.type('Hello')
    await storage.add('waiting', writer.type(' cruel'))
    expect(await storedText(storage, 'waiting')).toBe('Hello wörld')
  })
})

it.each([
  ['plain', 1],
  ['deflated', 2],
])('the sample of a %s snapshot has version %i, and opens', async (docId, version) => {
  const dir = tempDir()
  cpSync(join(fixtures, 'v2'), dir, { recursive: true })
  const storage = tempFileStorage(dir)
  const doc = new Y.Doc()
  Y.applyUpdate(doc, await storage.read(docId))
  expect([doc.getText('body').toJSON(), doc.getMap('map').size, await storage.verify(docId)]).toEqual([
    'Hello wörld',
    100,
    [],
  ])
  expect(readFileSync(join(dir, `${docId}.ylog`))[4]).toBe(version)
})

it('writes the bytes that the specification shows', () => {
  const record = Buffer.from(updatesRecord([author().type('Hello')], { history: false }))
  const page = readFileSync(new URL('../../docs/storage-format.md', import.meta.url), 'utf8')
  const example = page.split('```text\n')[1].split('```')[0]
  expect(record.toString('hex')).toBe(example.replace(/ {2}.*|\s/g, ''))
})

describe('a record from a later release', () => {
  /** A record that is changed as a later release might, with its checksums made right again. */
  function later(headerBytes: Record<number, number>, moreFields = new Uint8Array()) {
    const record = updatesRecord([author().type('later')], { history: false })
    const payloadAt = 28 + viewOf(record).getUint32(8, true)
    const fields = pack([moreFields, record.subarray(28, payloadAt)])
    const bytes = pack([Object.assign(record.slice(0, 28), headerBytes), fields, record.subarray(payloadAt)])
    viewOf(bytes).setUint32(8, fields.length, true)
    viewOf(bytes).setUint32(16, crc32(fields), true)
    for (const at of [24, bytes.length - 4]) viewOf(bytes).setUint32(at, crc32(bytes.subarray(0, 24)), true)
    return bytes
  }

  it.each([
    [{ 4: 3 }, 'format version 3'],
    [{ 5: 7 }, 'checksum type 7'],
    [{ 6: 9 }, 'record kind 9'],
  ])('is refused by name, even by repair: %j', async (change, name) => {
    const { storage, aside } = await storageHolding(later(change))
    const refusal = { code: 'storage-version', message: expect.stringContaining(name) }
    await expect(openStored(storage).stored.read()).rejects.toMatchObject(refusal)
    await expect(storage.repair('doc')).rejects.toMatchObject(refusal)
    expect(aside).toEqual([])
  })

  it('opens if it only has unknown fields and flags', async () => {
    const { storage } = await storageHolding(later({ 7: 0x80 }, Uint8Array.of(99, 2, 0xff, 0xff)))
    expect(textOf(await openStored(storage).stored.read())).toBe('later')
    expect(Y.decodeStateVector((await storage.stat('doc')).stateVector)).toEqual(new Map([[1, 5]]))
  })
})
