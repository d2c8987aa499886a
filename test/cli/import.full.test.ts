import { readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { SQLite } from '@hocuspocus/extension-sqlite'
import { Hocuspocus } from '@hocuspocus/server'
import Database from 'better-sqlite3'
import { ClassicLevel } from 'classic-level'
import { describe, expect, it, onTestFinished } from 'vitest'
import { LeveldbPersistence } from 'y-leveldb'
import * as Y from 'yjs'
import { runCli } from '../support/cli.js'
import { docWith, editor, expectRefusal, fileWith, fingerprint, folderWith, serving } from './helpers.js'
import { tempDir, textAt, textsIn, updateWith } from './helpers.js'

/** Also checks that no scratch copy is left behind. */
async function importInto(store: string, ...args: string[]) {
  const TMPDIR = tempDir()
  const result = await runCli(['import', ...args, '--persistence', store], { env: { TMPDIR } })
  expect(readdirSync(TMPDIR).filter((name) => name.startsWith('ysync'))).toEqual([])
  return result
}

/** A folder that the real y-leveldb wrote. Each list of updates is one room's. */
async function levelDbWith(rooms: Record<string, Uint8Array[]>, more?: (persistence) => Promise<void>) {
  const dir = tempDir()
  const persistence = new LeveldbPersistence(dir)
  for (const [name, updates] of Object.entries(rooms)) {
    for (const update of updates) await persistence.storeUpdate(name, update)
  }
  await more?.(persistence)
  await persistence.destroy()
  return dir
}

function keystrokes(text: string, doc = new Y.Doc()) {
  const updates: Uint8Array[] = []
  doc.on('update', (update) => updates.push(update))
  for (const key of text) doc.getText('body').insert(doc.getText('body').length, key)
  return updates
}

/** A database that the real Hocuspocus extension wrote, and still has open. */
async function hocuspocusWith(texts: Record<string, string>, journalMode = 'delete') {
  const database = join(tempDir(), 'db.sqlite')
  const extension = new SQLite({ database })
  const hocuspocus = new Hocuspocus({ extensions: [extension] })
  await expect.poll(() => extension.db).toBeDefined()
  onTestFinished(() => void extension.db.close())
  extension.db.pragma(`journal_mode = ${journalMode}`)
  for (const [name, text] of Object.entries(texts)) {
    const connection = await hocuspocus.openDirectConnection(name)
    await connection.transact((doc) => doc.getText('body').insert(0, text))
    await connection.disconnect()
  }
  return database
}

describe('import of y-leveldb', () => {
  it('reads every room under its plain name, and leaves the folder byte for byte', async () => {
    const long = 'abcdefghij'.repeat(60)
    const rooms = {
      long: keystrokes(long),
      flushed: keystrokes('merged'),
      cleared: keystrokes('gone'),
      'caf%C3%A9/a%20b': keystrokes('encoded'),
      '100%': keystrokes('stray'),
      'a%2520': keystrokes('once'),
    }
    const source = await levelDbWith(rooms, async (persistence) => {
      await persistence.flushDocument('flushed')
      await persistence.clearDocument('cleared')
      await persistence.setMeta('long', 'update', 'not an update')
    })
    // Reopening moves the log into a table, so that the folder has both kinds of file.
    const reopened = new LeveldbPersistence(source)
    await reopened.storeUpdate('late', updateWith('in the log'))
    await reopened.destroy()
    const before = fingerprint(source)
    const store = tempDir()

    expect(await importInto(store, source)).toMatchObject({ code: 0, stderr: '' })
    expect(fingerprint(source)).toEqual(before)
    expect(await textsIn(store)).toEqual({
      long,
      flushed: 'merged',
      'café/a b': 'encoded',
      '100%': 'stray',
      'a%20': 'once',
      late: 'in the log',
    })
    const { url } = await serving({ env: { YPERSISTENCE: store } })
    expect((await editor(url, 'café/a b')).read()).toBe('encoded')
  })

  it('merges two spellings of one name, and says so', async () => {
    const store = tempDir()
    const source = await levelDbWith({ '%C3%A9': [updateWith('x')], '%c3%a9': [updateWith('x')] })
    expect((await importInto(store, source)).stderr).toMatch(/another spelling of "é"/)
    expect(await textsIn(store)).toEqual({ é: 'xx' })
  })

  it('keeps a room whose name the server refuses, and says how to rename it', async () => {
    const store = tempDir()
    const { stderr } = await importInto(store, await levelDbWith({ 'a%0Ab': [updateWith('x')] }))
    expect(stderr).toMatch(/No client can open "a\\nb".*--doc/)
    expect(await textsIn(store)).toEqual({ 'a\nb': 'x' })
  })

  it('keeps deleted content for a server with GC=false', async () => {
    const doc = new Y.Doc({ gc: false })
    const updates = keystrokes('first draft', doc)
    const snapshot = Y.snapshot(doc)
    doc.getText('body').delete(0, 6)
    const store = tempDir()
    await importInto(store, await levelDbWith({ notes: updates }))
    const { url } = await serving({ env: { YPERSISTENCE: store, GC: 'false' } })
    expect(await textAt(snapshot, url)).toBe('first draft')
  })

  it('keeps what is sound around a damaged update, and fails', async () => {
    const store = tempDir()
    const source = await levelDbWith({ a: [...keystrokes('ok'), Uint8Array.of(9, 9)], b: keystrokes('fine') })
    const { code, stderr } = await importInto(store, source)
    expect([code, stderr]).toEqual([1, '"a" is imported without 1 damaged update.\n'])
    expect(await textsIn(store)).toEqual({ a: 'ok', b: 'fine' })
  })

  it('fails when LevelDB skips a damaged part of its log', async () => {
    const source = await levelDbWith({ a: keystrokes('ok'), b: [updateWith('precious')] })
    const log = join(
      source,
      readdirSync(source).find((name) => name.endsWith('.log')),
    )
    writeFileSync(log, readFileSync(log, 'latin1').replace('precious', 'precioux'), 'latin1')
    const { code, stderr } = await importInto(tempDir(), source)
    expect([code, stderr]).toEqual([1, expect.stringMatching(/has a damaged log/)])
  })

  it("refuses another program's LevelDB", async () => {
    const other = new ClassicLevel(tempDir())
    await other.put('key', 'value')
    await other.close()
    expectRefusal(await importInto(tempDir(), other.location), /not y-leveldb's/)
  })

  it('is named by a server pointed at the folder, and never writes into it', async () => {
    const source = await levelDbWith({ a: keystrokes('ok') })
    const before = fingerprint(source)
    const link = join(tempDir(), 'link')
    symlinkSync(source, link)
    expectRefusal(await runCli([], { env: { YPERSISTENCE: source, PORT: '0' } }), /ysync-connector import/)
    expectRefusal(await importInto(source, source), /would change it/)
    expectRefusal(await importInto(join(link, 'new'), source), /would change it/)
    expect(fingerprint(source)).toEqual(before)
  })
})

describe('import of Hocuspocus', () => {
  it.each(['delete', 'wal'])('reads a database in %s mode and leaves it byte for byte', async (mode) => {
    const texts = { notes: 'hello', 'a%20b': 'not decoded', '007': 'digits' }
    const source = await hocuspocusWith(texts, mode)
    const before = fingerprint(dirname(source))
    const store = tempDir()
    expect(await importInto(store, source)).toMatchObject({ code: 0, stderr: '' })
    expect([await textsIn(store), fingerprint(dirname(source))]).toEqual([texts, before])
  })

  it('is named by a server pointed at the database', async () => {
    const source = await hocuspocusWith({ notes: 'hello' })
    const before = fingerprint(dirname(source))
    const env = { YPERSISTENCE: `sqlite:${source}`, PORT: '0' }
    expectRefusal(await runCli([], { env }), /ysync-connector import/)
    expect(fingerprint(dirname(source))).toEqual(before)
  })

  it("refuses another program's database", async () => {
    const path = join(tempDir(), 'other.db')
    new Database(path).exec('CREATE TABLE users (name)').close()
    expectRefusal(await importInto(tempDir(), path), /no table "documents"/)
  })
})

describe('import of an update file', () => {
  it('takes V1 and V2, under the name of the file', async () => {
    const store = tempDir()
    const v2 = fileWith('My Notes.bin', Y.encodeStateAsUpdateV2(docWith('two')))
    expect((await importInto(store, fileWith('a.yjs', updateWith('one')), v2)).code).toBe(0)
    expect(await textsIn(store)).toEqual({ a: 'one', 'My Notes': 'two' })
  })

  it('merges into the document given by --doc, and only once', async () => {
    const store = await folderWith({ notes: 'x' })
    const file = fileWith('a.yjs', updateWith('x'))
    await importInto(store, file, file, '--doc', 'notes')
    expect(await textsIn(store)).toEqual({ notes: 'xx' })
  })

  it('stores nothing of a file that is empty, text, cut short, or more than one update', async () => {
    const update = Buffer.from(updateWith('hello'))
    const bad = ['', update.toString('base64'), '{}', update.subarray(0, -3), Buffer.concat([update, update])]
    const store = tempDir()
    const { code, stderr } = await importInto(store, ...bad.map((bytes) => fileWith('a.yjs', bytes)))
    expect([code, stderr.match(/not one whole Yjs update/g).length, await textsIn(store)]).toEqual([1, 5, {}])
  })
})
