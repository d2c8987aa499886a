import 'fake-indexeddb/auto'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import BetterSqlite from 'better-sqlite3'
import { build } from 'esbuild'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { createStorage, memoryStorage } from 'ysync-connector/storage'
import { fileStorage } from 'ysync-connector/storage/file'
import { indexedDbStorage } from 'ysync-connector/storage/indexeddb'
import { postgresStorage } from 'ysync-connector/storage/postgres'
import { sqliteStorage } from 'ysync-connector/storage/sqlite'
import { checkStorage } from '../../src/testing/check-storage.js'
import { browserSources } from '../support/checkout.js'
import { altered, author, openStored, storedText, tempDir, textOf } from './helpers.js'

describe('checkStorage', () => {
  it('passes memoryStorage', () => checkStorage(memoryStorage))
  it('takes a bare RecordStore too', () => checkStorage(() => memoryStorage().store))
  it('passes fileStorage, and leaves no document behind', async () => {
    const storage = fileStorage(tempDir())
    await checkStorage(() => storage)
    expect(await storage.list()).toEqual([])
    await storage.close()
  })

  const lower = (inner) =>
    Object.fromEntries(
      ['chunks', 'read', 'append', 'create', 'replace', 'delete'].map((name) => [
        name,
        (docId, ...rest) => inner[name](docId.toLowerCase(), ...rest),
      ]),
    )
  it.each([
    ['ignores letter case', lower, 'ids are told apart'],
    ['lists newest first', (s) => ({ chunks: async (id) => (await s.chunks(id)).reverse() }), 'oldest first'],
    ['drops appends', () => ({ append: async (_, b) => ({ id: '1', size: b.length }) }), 'appends are kept'],
    ['cuts long values', (s) => ({ append: (id, b) => s.append(id, b.slice(0, 65_535)) }), 'large chunk'],
    [
      'ignores offsets',
      (s) => ({
        read: (id, slices) =>
          s.read(
            id,
            slices.map((slice) => ({ ...slice, offset: 0 })),
          ),
      }),
      'at offset 65530',
    ],
    [
      'looks and then creates',
      (s) => ({ create: async (id, b) => void ((await s.chunks(id)).length || (await s.append(id, b))) }),
      'exactly one lands',
    ],
    [
      'replaces everything',
      (s) => ({ replace: async (id, _, b) => s.replace(id, await s.chunks(id), b) }),
      'only the chunks that it names',
    ],
    [
      'replaces what is gone',
      (s) => ({ replace: async (id, old, b) => (await s.replace(id, old, b)) ?? s.append(id, b) }),
      'cannot be replaced twice',
    ],
    ['does not delete', () => ({ delete: async () => {} }), 'delete removes one document'],
    [
      'keeps bad bytes in place',
      (s) => ({ keepAside: async (id, b) => (await s.append(id, b)).id }),
      'kept aside',
    ],
    ['throws', () => ({ list: () => Promise.reject('no such table') }), 'no such table'],
  ])('fails a store that %s', async (_, change, complaint) => {
    await expect(checkStorage(() => altered(change))).rejects.toThrow(complaint)
  })

  it('bundles for a browser, as do the stores that run there', async () => {
    const entryPoints = [
      'src/testing/check-storage.ts',
      'src/storage/index.ts',
      'src/storage/stores/indexeddb.ts',
    ]
    const result = await build({
      entryPoints,
      alias: browserSources,
      bundle: true,
      platform: 'browser',
      write: false,
      outdir: 'out',
    })
    expect(result.outputFiles).toHaveLength(3)
  })
})

it.each([
  [() => createStorage({ list() {} } as never), 'lacks chunks'],
  [() => fileStorage(''), 'path of a folder'],
  [() => fileStorage('data', { maxOpenFiles: 0 }), 'maxOpenFiles'],
  [() => sqliteStorage('app.db' as never), 'open better-sqlite3'],
  [() => indexedDbStorage(undefined as never), 'database name'],
  [() => postgresStorage('postgres://' as never), 'needs a pool'],
  [() => postgresStorage({ connect() {} } as never, { tablePrefix: 'a; b' }), 'tablePrefix'],
  [() => memoryStorage().stat(7 as never), 'docId must be a string'],
])('refuses a wrong argument, naming the right one (%#)', async (action, words) => {
  await expect(async () => action()).rejects.toMatchObject({
    code: 'invalid-argument',
    message: expect.stringContaining(words),
  })
})

const drivers = { 'better-sqlite3': BetterSqlite }
if (parseInt(process.versions.node) >= 24) {
  drivers['node:sqlite'] = createRequire(import.meta.url)('node:sqlite').DatabaseSync
}

describe.each(Object.entries(drivers))('sqliteStorage on %s', (_, Database) => {
  function connect(path = join(tempDir(), 'app.db')) {
    const db = new Database(path)
    onTestFinished(() => void db.close())
    return db
  }
  const synchronous = (db) => db.prepare('PRAGMA synchronous').get().synchronous

  it.each(['DELETE', 'WAL'])('passes checkStorage in %s mode, and leaves the handle open', async (mode) => {
    const db = connect()
    db.exec(`PRAGMA journal_mode = ${mode}`)
    await checkStorage(() => sqliteStorage(db))
    expect(db.prepare('SELECT count(*) AS n FROM ysync_aside').get().n).toBe(1)
  })

  it('passes checkStorage when integers are read as bigints', async () => {
    const db = connect(':memory:')
    const prepare = (sql) => {
      const statement = db.prepare(sql)
      ;(statement.safeIntegers ?? statement.setReadBigInts).call(statement, true)
      return statement
    }
    await checkStorage(() => sqliteStorage({ prepare, exec: (sql) => db.exec(sql) }))
  })

  it("syncs its own commits, and puts the user's setting back", async () => {
    const db = connect()
    db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF')
    const levels = new Set()
    const exec = (sql) => {
      if (sql === 'COMMIT') levels.add(synchronous(db))
      db.exec(sql)
    }
    await sqliteStorage({ exec, prepare: (sql) => db.prepare(sql) }).add('doc', author().type('a'))
    expect([...levels]).toEqual([3])
    expect(synchronous(db)).toBe(0)
  })

  it("waits out a transaction of the user's, which may roll back", async () => {
    const db = connect()
    const storage = sqliteStorage(db)
    const { stored, errors } = openStored(storage)
    await stored.read()
    db.exec('BEGIN')
    stored.write(author().type('kept'))
    await expect.poll(() => errors[0]?.code).toBe('storage-failed')
    db.exec('ROLLBACK')
    await stored.flush()
    expect(await storedText(storage)).toBe('kept')
  })

  it.each([
    ['a page is missing', 'DELETE FROM ysync_chunks WHERE page = 1'],
    ['the first page is missing', 'DELETE FROM ysync_chunks WHERE page = 0'],
    ['a row is cut short', 'UPDATE ysync_chunks SET bytes = substr(bytes, 1, 100) WHERE page = 3'],
  ])('reports damage when %s, and keeps the bytes through repair and delete', async (_, sql) => {
    const db = connect()
    const storage = sqliteStorage(db)
    await storage.add('doc', author().type('x'.repeat(200_000)))
    await storage.compact('doc')
    db.exec(sql)
    await expect(storage.read('doc')).rejects.toMatchObject({ code: 'storage-damaged' })
    expect((await storage.repair('doc')).keptAt).toEqual(['row 1 of the table ysync_aside'])
    expect(await storage.verify('doc')).toEqual([])
    await storage.delete('doc')
    expect(db.prepare('SELECT length(bytes) AS n FROM ysync_aside').get().n).toBeGreaterThan(60_000)
  })
})

describe('indexedDbStorage', () => {
  it('passes checkStorage', () => checkStorage(() => indexedDbStorage('check')))

  it('asks for strict durability', async () => {
    const transaction = vi.spyOn(IDBDatabase.prototype, 'transaction')
    await indexedDbStorage('strict').add('doc', author().type('a'))
    expect(transaction).toHaveBeenCalledWith(expect.anything(), 'readwrite', { durability: 'strict' })
    transaction.mockRestore()
  })

  it('gives several tabs one first content, and keeps the edits of each', async () => {
    const tabs = [1, 2, 3].map((tab) =>
      openStored(indexedDbStorage('tabs'), 'doc', { firstContent: async () => author(tab).type('T') }),
    )
    const loaded = await Promise.all(tabs.map(({ stored }) => stored.read()))
    expect(loaded.map(textOf)).toEqual(['T', 'T', 'T'])
    await Promise.all(
      tabs.map(async ({ stored }, tab) => {
        const writer = author(10 + tab)
        for (let i = 0; i < 40; i++) {
          stored.write(writer.type('x'))
          await stored.flush()
        }
        await stored.close()
      }),
    )
    expect(await storedText(indexedDbStorage('tabs'))).toHaveLength(121)
  })

  it('lets another tab delete the database, and then starts afresh', async () => {
    const storage = indexedDbStorage('deleted')
    await storage.add('doc', author().type('a'))
    await new Promise((resolve) => (indexedDB.deleteDatabase('deleted').onsuccess = resolve))
    expect(await storage.list()).toEqual([])
  })

  it('refuses a database that something else made', async () => {
    await new Promise((resolve) => (indexedDB.open('foreign').onsuccess = resolve))
    await expect(indexedDbStorage('foreign').list()).rejects.toThrow('holds other data')
  })
})
