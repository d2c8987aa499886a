import 'fake-indexeddb/auto'
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import BetterSqlite from 'better-sqlite3'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import * as Y from 'yjs'
import { createContext } from 'ysync-connector'
import { memoryStorage } from 'ysync-connector/storage'
import { indexedDbStorage } from 'ysync-connector/storage/indexeddb'
import { sqliteStorage } from 'ysync-connector/storage/sqlite'
import { systemClock } from '../../src/base/clock.js'
import { readHeader } from '../../src/storage/format/record.js'
import { altered, controlled, hasSettled, storedText, tempDir, tempFileStorage } from './helpers.js'
import { itSurvivesLoss, openWriter } from './loss.js'
import { rowStore } from './row-store.js'

describe('a folder', () => {
  function setUp() {
    const dir = tempDir()
    const storage = tempFileStorage(dir)
    const file = join(dir, 'doc.ylog')
    const backUp = () => {
      const bytes = readFileSync(file)
      return () => writeFileSync(file, bytes)
    }
    return { dir, file, connect: () => storage, backUp }
  }
  itSurvivesLoss(setUp)

  it('appends nothing to a restored copy that ends in half a record', async () => {
    const { file, connect } = setUp()
    const ann = await openWriter(connect())
    for (const words of 'abc') await ann.save(words)
    writeFileSync(file, readFileSync(file).subarray(0, -10))
    await ann.save('d')
    expect(await connect().verify('doc')).toEqual([])
    expect(await storedText(connect())).toBe('abcd')
  })

  it('is made and locked again after it was removed', async () => {
    const { dir, connect } = setUp()
    const ann = await openWriter(connect(), 1, { clock: systemClock })
    await ann.save('a')
    rmSync(dir, { recursive: true })
    await ann.save('b')
    expect(await storedText(connect())).toBe('ab')
    await expect(tempFileStorage(dir).list()).rejects.toMatchObject({ code: 'storage-locked' })
  })

  it('keeps what is appended between the reading and the writing of a compaction', async () => {
    const { storage, control } = controlled('read', setUp().connect().store)
    const ann = await openWriter(storage)
    control.holding = true
    await ann.save('x'.repeat(2_200_000))
    await expect.poll(() => control.held.length).toBe(1)
    const saving = ann.save('!')
    await hasSettled(saving)
    control.release()
    await saving
    const isCompacted = async () =>
      (await storage.records('doc')).map((record) => readHeader(record).compacted)
    await expect.poll(async () => (await isCompacted()).slice(-2)).toEqual([true, false])
    await ann.save('?')
    expect([(await storedText(storage)).slice(-3), ann.errors]).toEqual(['x!?', []])
  })
})

describe('SQLite', () => {
  function open(path, options?) {
    const db = new BetterSqlite(path, options)
    onTestFinished(() => void db.close())
    db.exec('PRAGMA journal_mode = WAL')
    return db
  }
  itSurvivesLoss(() => {
    const db = open(':memory:')
    const backUp = () => {
      db.exec('CREATE TABLE copy AS SELECT * FROM ysync_chunks')
      return () =>
        db.exec(
          'DELETE FROM ysync_chunks; DELETE FROM sqlite_sequence; INSERT INTO ysync_chunks SELECT * FROM copy',
        )
    }
    return { connect: () => sqliteStorage(db), backUp }
  })

  it('confirms nothing once its file has been deleted', async () => {
    const path = join(tempDir(), 'app.db')
    const ann = await openWriter(sqliteStorage(open(path)))
    await ann.save('a')
    rmSync(path)
    expect(await hasSettled(ann.save('b'))).toBe(false)
    expect(ann.errors[0].message).toContain('was deleted or replaced')
  })

  it("waits for another's lock without blocking, whatever the busy_timeout, and loads meanwhile", async () => {
    const path = join(tempDir(), 'app.db')
    const [db, other] = [open(path, { timeout: 600_000 }), open(path)]
    const ann = await openWriter(sqliteStorage(db))
    await ann.save('a')
    other.exec('BEGIN IMMEDIATE')
    const saving = ann.save('b')
    expect(await hasSettled(saving)).toBe(false)
    expect(await storedText(sqliteStorage(db))).toBe('a')
    expect(db.pragma('busy_timeout', { simple: true })).toBe(600_000)
    other.exec('COMMIT')
    await saving
    expect([await storedText(sqliteStorage(db)), ann.errors]).toEqual(['ab', []])
  })

  it.each([
    ['answers later', async () => [{ timeout: 0 }]],
    ['gives arrays', () => [[0]]],
  ])('refuses at once a driver that %s', (_, all) => {
    expect(() => sqliteStorage({ exec() {}, prepare: () => ({ all }) } as never)).toThrow('rows as objects')
  })
})

describe('IndexedDB', () => {
  it('sees that it was cleared, though another tab has since written a chunk of that id and size', async () => {
    const ann = await openWriter(indexedDbStorage('cleared'), 1)
    await ann.save('a')
    await new Promise((resolve) => (indexedDB.deleteDatabase('cleared').onsuccess = resolve))
    await (await openWriter(indexedDbStorage('cleared'), 2)).save('x')
    await ann.save('b')
    expect([await storedText(indexedDbStorage('cleared')), ann.losses()]).toEqual(['abx', 1])
  })

  it('opens a handle again that died with no event', async () => {
    const open = vi.spyOn(indexedDB, 'open')
    onTestFinished(() => open.mockRestore())
    const ann = await openWriter(indexedDbStorage('dead'))
    open.mock.results[0].value.result.close()
    await ann.save('a')
    expect([open.mock.calls.length, ann.errors]).toEqual([2, []])
  })

  it('times out an opening that is never answered, and asks again', async () => {
    const open = vi.spyOn(indexedDB, 'open').mockReturnValueOnce({} as never)
    onTestFinished(() => open.mockRestore())
    const storage = indexedDbStorage('silent')
    await expect(openWriter(storage, 1, { timeoutMs: 20 })).rejects.toThrow('no answer in 20 ms')
    await (await openWriter(storage)).save('a')
    expect(await storedText(storage)).toBe('a')
  })
})

describe("a store that ignores append's last argument", () => {
  async function setUp() {
    const { store, rows } = rowStore()
    const { storage, control } = controlled('append', store)
    const ann = await openWriter(storage)
    for (const words of 'ab') await ann.save(words)
    rows.pop()
    return { storage, control, ann, rows }
  }

  it('is checked after any call has failed', async () => {
    const { storage, control, ann } = await setUp()
    control.failing = true
    await expect(storage.add('another', ann.type(' '))).rejects.toThrow('disk on fire')
    control.failing = false
    await ann.save('c')
    expect([await storedText(storage), ann.losses()]).toEqual(['ab c', 1])
  })

  it('is checked every few seconds', async () => {
    const { storage, ann } = await setUp()
    ann.clock.advance(5000)
    await ann.save('c')
    expect(await storedText(storage)).toBe('abc')
  })

  it('is checked when the document leaves memory', async () => {
    const { store, rows } = rowStore()
    const storage = altered(() => ({}), store)
    const ctx = createContext({ storage }).on('error', () => {})
    const handle = ctx.open('doc')
    for (const words of 'abc') {
      const text = handle.doc.getText('body')
      text.insert(text.length, words)
      await handle.flush()
      if (words === 'b') rows.pop()
    }
    await ctx.close()
    expect(await storedText(storage)).toBe('abc')
  })

  it('does not get a deleted document back when that leaves memory', async () => {
    const { storage, ann } = await setUp()
    await storage.delete('doc')
    await ann.stored.close()
    expect(await storage.list()).toEqual([])
  })

  it('confirms nothing until the whole document has been written', async () => {
    const { store, rows } = rowStore()
    let isFull = true
    const append = (docId, bytes) =>
      isFull && bytes.length > 1000 && rows.length === 1
        ? Promise.reject(new Error('full'))
        : store.append(docId, bytes)
    const storage = altered(() => ({ append }), store)
    const ann = await openWriter(storage)
    await ann.save('a'.repeat(1000))
    rows.pop()
    ann.clock.advance(5000)
    const saving = ann.save('b')
    expect(await hasSettled(saving)).toBe(false)
    ann.clock.advance(100)
    expect(await hasSettled(saving)).toBe(false)
    isFull = false
    ann.clock.advance(200)
    await saving
    expect(await storedText(storage)).toHaveLength(1001)
  })
})

it.each([
  ['memory', () => memoryStorage().store],
  ['a folder', () => tempFileStorage().store],
  ['SQLite', () => sqliteStorage(new BetterSqlite(':memory:')).store],
  ['IndexedDB', () => indexedDbStorage('quiet').store],
])('writing to %s needs no read after the first write, however much time passes', async (_, create) => {
  const { storage, control } = controlled('chunks', create())
  const ann = await openWriter(storage)
  // The content is listed once, and its endings at the load and on either side of the first write.
  for (const length of [1, 65_470, 65_480, 65_490, 1]) {
    ann.clock.advance(60_000)
    await ann.save('x'.repeat(length))
    expect(control.calls).toBe(4)
  }
})

it.each([
  ['did', 0],
  ['did not', 1],
])("checks that another server's edit is there when that server %s store it", async (did, losses) => {
  const storage = memoryStorage()
  const [ann, bob] = [await openWriter(storage, 1), await openWriter(storage, 2)]
  const update = did === 'did' ? await ann.save('a') : ann.type('a')
  Y.applyUpdate(bob.doc, update)
  bob.stored.borrow(update)()
  bob.clock.advance(5000)
  await bob.save('b')
  expect([await storedText(storage), bob.losses()]).toEqual(['ab', losses])
})
