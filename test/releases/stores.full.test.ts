import 'fake-indexeddb/auto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import Database from 'better-sqlite3'
import pg from 'pg'
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import * as Y from 'yjs'
import { freshName } from '../support/cluster.js'
import { contentOf, dragging, page, richTyping } from '../support/content.js'
import { describeWithPostgres, startPostgres } from '../support/postgres.js'
import { describeReleases, peerOf, repeat, serverOf, type Version } from './versions.js'

const DOC = 'Notes/één 🌍'

function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'ysync-'))
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }))
  return dir
}

/** Makes an empty place, and returns a function that opens it with either version. */
type Place = () => (version: Version) => ReturnType<Version['api'][string]>

const PLACES: Record<string, Place> = {
  files() {
    const dir = tempDir()
    return ({ api }) => api.fileStorage(dir)
  },
  SQLite() {
    const path = join(tempDir(), 'app.db')
    return ({ api }) => {
      const db = new Database(path)
      onTestFinished(() => void db.close())
      return api.sqliteStorage(db)
    }
  },
  IndexedDB() {
    const name = freshName()
    return ({ api }) => api.indexedDbStorage(name)
  },
  "a user's RecordStore": () => {
    let records
    return ({ api }) => api.createStorage((records ??= api.memoryStorage().store))
  },
}

describeReleases((release, today) => {
  /** The release writes a dozen records, on top of `base`. */
  async function write(storage, base?: Y.Doc) {
    const { ctx, handle, doc, read } = peerOf(release, { storage }, DOC)
    await handle.whenLoaded()
    if (base) Y.applyUpdate(doc, Y.encodeStateAsUpdate(base))
    const [type, drag] = [richTyping(doc), dragging(doc)]
    for (let record = 0; record < 12; record++) {
      repeat(20, type)
      drag(record % 3)
      await handle.flush()
    }
    const content = read()
    await ctx.close()
    return content
  }

  async function stored(storage) {
    const { ctx, handle, read } = peerOf(today, { storage }, DOC)
    await handle.whenLoaded()
    const content = read()
    await ctx.close()
    return content
  }

  async function compact(storage) {
    await storage.compact(DOC)
    const { records } = await storage.stat(DOC)
    await storage.close()
    return records
  }

  const HISTORIES = {
    async 'not compacted'(storage) {
      const content = await write(storage)
      expect((await storage.stat(DOC)).records).toBeGreaterThanOrEqual(12)
      return content
    },
    async compacted(storage) {
      const content = await write(storage)
      expect(await compact(storage)).toBe(1)
      return content
    },
    async 'compacted, and then edited'(storage) {
      await HISTORIES.compacted(storage)
      return HISTORIES['not compacted'](storage)
    },
    // A large snapshot is followed by a record that repeats its latest edits.
    async 'large and compacted'(storage) {
      const base = page(5000)
      base.getMap('shapes').set('photo', 'x'.repeat(300_000))
      const content = await write(storage, base)
      await compact(storage)
      return content
    },
  }

  function opensWhatTheReleaseStored(place: Place) {
    it.each(Object.keys(HISTORIES))(
      "today's code opens, serves, edits and compacts a document that is %s",
      async (history) => {
        const open = place()
        const old = open(release)
        const content = await HISTORIES[history](old)
        await old.close()

        const storage = open(today)
        expect(await storage.list()).toEqual([DOC])
        expect(await storage.verify(DOC)).toEqual([])
        const exported = new Y.Doc()
        Y.applyUpdate(exported, await storage.read(DOC))
        expect(contentOf(exported)).toBe(content)
        expect(await stored(storage)).toBe(content)

        const { server, url, errors } = await serverOf(today, { storage })
        const client = peerOf(today, {}, DOC)
        const connection = client.connect(today.api.multiplex(today.api.webSocketConnector(url)))
        await connection.whenSynced()
        expect(client.read()).toBe(content)
        repeat(20, richTyping(client.doc))
        expect(await connection.flush()).toBe('stored')
        connection.close()
        await server.close()
        expect(errors).toEqual([])

        await compact(open(today))
        expect(await stored(open(today))).toBe(client.read())
      },
    )

    it('keeps the history of a document that was written with gc off', async () => {
      const open = place()
      const old = open(release)
      const author = peerOf(release, { storage: old, gc: false }, DOC)
      await author.handle.whenLoaded()
      author.doc.getText('title').insert(0, 'first draft')
      const snapshot = Y.snapshot(author.doc)
      author.doc.getText('title').delete(0, 6)
      await author.ctx.close()
      await compact(old)

      await compact(open(today))
      const reader = peerOf(today, { storage: open(today), gc: false }, DOC)
      await reader.handle.whenLoaded()
      expect(Y.createDocFromSnapshot(reader.doc, snapshot).getText('title').toString()).toBe('first draft')
    })
  }

  describe.each(Object.keys(PLACES))('in %s', (name) => opensWhatTheReleaseStored(PLACES[name]))

  describeWithPostgres('in PostgreSQL', () => {
    let pool
    beforeAll(async () => {
      const postgres = await startPostgres()
      pool = new pg.Pool({ connectionString: postgres.url })
      return () => pool.end().then(postgres.stop)
    })
    opensWhatTheReleaseStored(() => {
      const tablePrefix = freshName()
      return ({ api }) => api.postgresStorage(pool, { tablePrefix })
    })
  })
})
