import { appendFileSync, chmodSync, copyFileSync, existsSync, readdirSync, readFileSync } from 'node:fs'
import { rmSync, statSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import pg from 'pg'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import * as Y from 'yjs'
import { fileStorage } from 'ysync-connector/storage/file'
import { SECRET } from '../jwt/issuer.js'
import { runCli } from '../support/cli.js'
import { describeWithPostgres, startPostgres } from '../support/postgres.js'
import { editor, expectRefusal, fileWith, fingerprint, folderWith, serving, tempDir } from './helpers.js'
import { textAt, textOf, textsIn, updateWith } from './helpers.js'

const on = (store: string, ...args: string[]) => runCli(args, { env: { YPERSISTENCE: store } })
const OK = { code: 0, stderr: '' }

async function backupOf(store: string) {
  const dir = join(tempDir(), 'backup')
  expect(await on(store, 'backup', dir)).toMatchObject(OK)
  return dir
}

async function append(dir: string, docId: string, text: string) {
  const storage = fileStorage(dir)
  await storage.add(docId, updateWith(text)).finally(() => storage.close())
}

function worksOnAServer(newStore: () => Promise<string> | string) {
  it('is copied while a user types, with every confirmed edit, and restored', async () => {
    const YPERSISTENCE = await newStore()
    const writer = await editor((await serving({ env: { YPERSISTENCE } })).url)
    const type = async () => {
      writer.text.insert(writer.text.length, `${writer.text.length} `.padEnd(300, '.'))
      await writer.connection.flush()
    }
    await type()
    const confirmed = writer.read()
    let isDone = false
    const tools = [backupOf(YPERSISTENCE), on(YPERSISTENCE, 'verify'), on(YPERSISTENCE, 'export', 'notes')]
    const results = Promise.all(tools).finally(() => (isDone = true))
    while (!isDone) await type().then(() => setImmediate())
    const [dir, verified, exported] = await results
    expect([verified, exported]).toMatchObject([OK, OK])

    const fresh = await newStore()
    expect(await on(fresh, 'restore', dir)).toMatchObject(OK)
    const restored = (await editor((await serving({ env: { YPERSISTENCE: fresh } })).url)).read()
    for (const text of [restored, textOf(exported.bytes)]) {
      expect([text.startsWith(confirmed), writer.read().startsWith(text)]).toEqual([true, true])
    }
  })

  it('is restored through its server, for the users who are there', async () => {
    const dir = await backupOf(await folderWith({ notes: 'old', 'a/b c?': 'gone' }))
    const env = { YPERSISTENCE: await newStore(), YSYNC_JWT_SECRET: SECRET }
    const cli = await serving({ env })
    const token = (await runCli(['token', 'notes'], { env })).stdout.trim()
    const user = await editor(cli.url, 'notes', { token })
    const denied = await runCli(['restore', dir, '--server', cli.url])
    expect(denied).toMatchObject({ code: 1, stdout: expect.stringContaining('2 failed') })
    expect(await runCli(['restore', dir, '--server', cli.url], { env })).toMatchObject(OK)
    await expect.poll(user.read).toBe('old')
    expect(textOf((await on(env.YPERSISTENCE, 'export', 'a/b c?')).bytes)).toBe('gone')
  })

  it('is imported into another store, with its history', async () => {
    const [YPERSISTENCE, other] = [await newStore(), tempDir()]
    const writer = await editor((await serving({ env: { YPERSISTENCE, GC: 'false' } })).url)
    writer.type('draft')
    const snapshot = Y.snapshot(writer.doc)
    await writer.connection.flush()
    writer.text.delete(0, 5)
    await writer.connection.flush()
    expect(await on(other, 'import', YPERSISTENCE)).toMatchObject(OK)
    const { url } = await serving({ env: { YPERSISTENCE: other, GC: 'false' } })
    expect(await textAt(snapshot, url)).toBe('draft')
  })
}

async function restoresBesideAServer(YPERSISTENCE: string) {
  const dir = await backupOf(await folderWith({ notes: 'a', other: 'gone' }))
  const { url } = await serving({ env: { YPERSISTENCE } })
  const writer = await editor(url)
  writer.type('b')
  await writer.connection.flush()
  expect(await on(YPERSISTENCE, 'restore', dir)).toMatchObject(OK)
  writer.type('c')
  expect(await writer.connection.flush()).toBe('stored')
  expect([...textOf((await on(YPERSISTENCE, 'export', 'notes')).bytes)].sort()).toEqual(['a', 'b', 'c'])
  expect((await editor(url, 'other')).read()).toBe('gone')
}

describe('a folder', () => worksOnAServer(tempDir))

describe('SQLite', () => {
  const newDatabase = () => `sqlite:${join(tempDir(), 'y.db')}`
  worksOnAServer(newDatabase)
  it('is restored while a server writes to it', () => restoresBesideAServer(newDatabase()))
})

describeWithPostgres('PostgreSQL', () => {
  let postgres
  let databases = 0
  beforeAll(async () => void (postgres = await startPostgres()))
  afterAll(() => postgres.stop())

  async function query(url: string, sql: string, ...values: unknown[]) {
    const client = new pg.Client(url)
    await client.connect()
    return client.query(sql, values).finally(() => client.end())
  }

  async function newDatabase() {
    const name = `y${databases++}`
    await query(postgres.url, `CREATE DATABASE ${name}`)
    return postgres.url.replace(/postgres$/, name)
  }

  worksOnAServer(newDatabase)
  it('is restored while a server writes to it', async () => restoresBesideAServer(await newDatabase()))

  it('with no tables is no store, and gets none', async () => {
    const url = await newDatabase()
    for (const args of [['list'], ['verify', '--repair']]) expectRefusal(await on(url, ...args), /no store/)
    expect((await query(url, "SELECT 1 FROM pg_tables WHERE schemaname = 'public'")).rows).toEqual([])
  })

  it("gives up a table of Hocuspocus's Database extension", async () => {
    const [url, dir] = [await newDatabase(), tempDir()]
    await query(url, 'CREATE SCHEMA app; CREATE TABLE app."Page" ("pageId" int, "y doc" bytea, title text)')
    await query(
      url,
      'INSERT INTO app."Page" VALUES (1, $1), (2, $2), (3, NULL)',
      updateWith('one'),
      updateWith('two'),
    )
    const from = (table, id, data) =>
      on(dir, 'import', url, '--table', table, '--id-column', id, '--data-column', data)
    expectRefusal(await from('Page', 'pageId', 'y doc'), /no table "Page"/)
    expectRefusal(await from('app.Page', 'id', 'y doc'), /--id-column one of pageId, y doc, title/)
    expectRefusal(await from('app.Page', 'pageId', 'title'), /of type text/)
    expect(await from('app.page', 'pageid', 'y doc')).toMatchObject(OK)
    expect(await textsIn(dir)).toEqual({ 1: 'one', 2: 'two' })

    await query(url, 'CREATE TABLE documents (name text, data bytea)')
    await query(url, "INSERT INTO documents VALUES ('good', $1), ('bad', 'not Yjs')", updateWith('three'))
    const { code, stderr } = await on(dir, 'import', url, '--table', 'documents')
    expect([code, stderr]).toEqual([1, expect.stringMatching(/^Cannot import "bad"/)])
    expect(await textsIn(dir)).toEqual({ 1: 'one', 2: 'two', good: 'three' })
  })
})

describe('restore', () => {
  function damage(file: string) {
    const bytes = readFileSync(file)
    const at = bytes.indexOf('precious')
    writeFileSync(file, bytes.fill(1, at, at + 4))
  }

  it('keeps later edits, unless it is told to replace', async () => {
    const store = await folderWith({ a: 'x', b: 'y' })
    const dir = await backupOf(store)
    for (const docId of ['a', 'b', 'c']) await append(store, docId, 'z')
    const later = await textsIn(store)
    expect(await on(store, 'restore', dir)).toMatchObject(OK)
    expect(await textsIn(store)).toEqual(later)
    expect(await on(store, 'restore', dir, 'a', '--replace')).toMatchObject(OK)
    expect(await textsIn(store)).toEqual({ ...later, a: 'x' })
  })

  it('says what to do about a damaged document, and a folder in use', async () => {
    const store = await folderWith({ a: 'precious' })
    const dir = await backupOf(store)
    damage(join(store, 'a.ylog'))
    const partial = join(tempDir(), 'partial')
    expect((await on(store, 'backup', partial)).code).toBe(1)
    expect((await on(partial, 'verify')).stderr).toMatch(/"a" could not be copied/)
    expect((await on(store, 'restore', dir)).stderr).toMatch(/--replace/)
    await on(store, 'restore', dir, '--replace')
    expect(await textsIn(store)).toEqual({ a: 'precious' })
    await serving({ env: { YPERSISTENCE: store } })
    expectRefusal(await on(store, 'restore', dir), /--server/)
  })

  it('brings back what a repair had to drop', async () => {
    const store = await folderWith({ a: 'precious' })
    const dir = await backupOf(store)
    damage(join(store, 'a.ylog'))
    expect((await on(store, 'verify', '--repair')).stdout).toMatch(/dropped [1-9]/)
    expect(await on(store, 'restore', dir, 'a')).toMatchObject(OK)
    expect(await textsIn(store)).toEqual({ a: 'precious' })
  })

  it('does not call it done when the server has no store', async () => {
    const dir = await backupOf(await folderWith({ a: 'x' }))
    const { code, stderr } = await runCli(['restore', dir, '--server', (await serving()).url])
    expect([code, stderr]).toEqual([1, expect.stringContaining('no store')])
  })
})

describe('a backup', () => {
  it('shows a file that was lost or cut short', async () => {
    const dir = await backupOf(await folderWith({ a: '1', b: '2', c: '3' }))
    rmSync(join(dir, 'a.ylog'))
    truncateSync(join(dir, 'b.ylog'), statSync(join(dir, 'b.ylog')).size - 1)
    const fresh = tempDir()
    for (const { code, stderr } of [await on(dir, 'verify'), await on(fresh, 'restore', dir)]) {
      expect([code, stderr]).toEqual([1, expect.stringMatching(/^"a" is missing.*\n"b" is missing.*\n$/)])
    }
    expect(await textsIn(fresh)).toEqual({ c: '3' })
  })

  it('that was interrupted is not taken for a whole one', async () => {
    const dir = await folderWith({ a: '1' })
    writeFileSync(join(dir, '.backup.json'), '{"version":1}')
    expectRefusal(await on(tempDir(), 'restore', dir), /never finished/)
  })

  it('is never written to, and overwrites nothing', async () => {
    const store = await folderWith({ a: '1' })
    const dir = await backupOf(store)
    const before = fingerprint(dir)
    expectRefusal(await on(store, 'backup', dir), /exists already/)
    expectRefusal(await on(store, 'backup', join(store, 'inner')), /inside the store/)
    expectRefusal(await on(dir, 'serve', '--port', '0'), /is a backup.*restore/)
    expectRefusal(await on(dir, 'restore', dir), /would change the backup/)
    expect(fingerprint(dir)).toEqual(before)
  })
})

describe('the commands that read', () => {
  it('leave out a torn last write, as a server does, and change nothing', async () => {
    const store = await folderWith({ a: 'kept' })
    appendFileSync(join(store, 'a.ylog'), readFileSync(join(store, 'a.ylog')).subarray(0, 30))
    const before = fingerprint(store)
    expect(await on(store, 'verify')).toMatchObject({
      ...OK,
      stdout: expect.stringMatching(/unfinished write[^]*1 sound/),
    })
    expect(await on(store, 'list', '--json')).toMatchObject(OK)
    expect(textOf((await on(store, 'export', 'a')).bytes)).toBe('kept')
    expect(await textsIn(await backupOf(store))).toEqual({ a: 'kept' })
    expect(fingerprint(store)).toEqual(before)
  })

  it('work on a SQLite database in a folder that cannot be written to', async () => {
    const dir = tempDir()
    const store = `sqlite:${join(dir, 'y.db')}`
    await on(store, 'import', await folderWith({ a: '1' }))
    chmodSync(join(dir, 'y.db'), 0o444)
    // Root ignores modes, but cannot make this file either.
    symlinkSync(join(dir, 'nowhere', 'shm'), join(dir, 'y.db-shm'))
    chmodSync(dir, 0o555)
    onTestFinished(() => chmodSync(dir, 0o755))
    expect(await on(store, 'verify')).toMatchObject({ ...OK, stdout: expect.stringContaining('1 sound') })
  })

  it('refuse what is no store, and make none of it', async () => {
    const live = join(tempDir(), 'y.db')
    const writer = await editor((await serving({ env: { YPERSISTENCE: `sqlite:${live}` } })).url)
    writer.type('in the write-ahead log')
    await writer.connection.flush()
    const copy = join(tempDir(), 'copy.db')
    copyFileSync(live, copy)
    const [empty, other] = [fileWith('empty.db', ''), join(fileWith('notes.txt', 'x'), '..')]
    for (const store of [`sqlite:${copy}`, `sqlite:${empty}`, other]) {
      expectRefusal(await on(store, 'verify', '--repair'), /no store/)
    }
    const dir = join(tempDir(), 'backup')
    expectRefusal(await on(other, 'backup', dir), /no store/)
    expectRefusal(await on(tempDir(), 'backup', dir), /nothing in the folder/)
    expect([existsSync(dir), statSync(empty).size, readdirSync(other)]).toEqual([false, 0, ['notes.txt']])
  })
})
