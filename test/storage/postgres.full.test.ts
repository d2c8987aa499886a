import { once } from 'node:events'
import { connect as dial, createServer } from 'node:net'
import pg from 'pg'
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest'
import * as Y from 'yjs'
import { postgresStorage } from 'ysync-connector/storage/postgres'
import { systemClock } from '../../src/base/clock.js'
import { updatesRecord } from '../../src/storage/format/record.js'
import { checkStorage } from '../../src/testing/check-storage.js'
import { describeWithPostgres, startPostgres } from '../support/postgres.js'
import { author, openStored, seeded, storedText, textOf } from './helpers.js'
import { itSurvivesLoss, openWriter } from './loss.js'

describeWithPostgres('postgresStorage', () => {
  let database
  beforeAll(async () => void (database = await startPostgres()))
  afterAll(() => database?.stop())

  function connect(options = {}) {
    const pool = new pg.Pool({ connectionString: database.url, ...options })
    onTestFinished(() => pool.end())
    return pool
  }

  it.each([
    ['as it comes', {}],
    ['with one connection', { max: 1 }],
    ['that parses no types', { types: { getTypeParser: () => (text) => text } }],
    [
      'with serializable transactions by default',
      { options: '-c default_transaction_isolation=serializable' },
    ],
  ])('passes checkStorage on a pool %s, and leaves it open', async (_, options) => {
    const pool = connect(options)
    await checkStorage(() => postgresStorage(pool))
    expect((await pool.query("SELECT 'open' AS state")).rows).toEqual([{ state: 'open' }])
    expect(pool.listenerCount('error')).toBe(1)
  })

  let tables = 0
  function freshTables() {
    const pool = connect()
    const tablePrefix = `loss${++tables}_`
    return {
      pool,
      tablePrefix,
      table: `${tablePrefix}chunks`,
      connect: () => postgresStorage(pool, { tablePrefix }),
    }
  }

  itSurvivesLoss(() => {
    const { pool, table, connect } = freshTables()
    async function backUp() {
      const { last } = (await pool.query(`SELECT max(id) AS last FROM ${table}`)).rows[0]
      return () =>
        pool.query(
          `DELETE FROM ${table} WHERE id > ${last}; ALTER TABLE ${table} ALTER id RESTART WITH ${+last + 1}`,
        )
    }
    return { connect, backUp }
  })

  it("sees at once that a failover has lost another server's edit", async () => {
    const { pool, table, connect } = freshTables()
    const [ann, bob] = [await openWriter(connect(), 1), await openWriter(connect(), 2)]
    Y.applyUpdate(ann.doc, await bob.save('a'))
    const update = await ann.save('b')
    Y.applyUpdate(bob.doc, update)
    bob.stored.borrow(update)()
    await pool.query(`DELETE FROM ${table} WHERE id = 2`)
    await database.restart()
    await expect.poll(() => pool.idleCount).toBe(0)
    await bob.save('c')
    expect([await storedText(connect()), bob.losses()]).toEqual(['abc', 1])
  })

  it('makes its tables again after they were dropped', async () => {
    const { pool, table, connect } = freshTables()
    const ann = await openWriter(connect(), 1, { clock: systemClock })
    await ann.save('a')
    await pool.query(`DROP TABLE ${table}`)
    await ann.save('b')
    expect(await storedText(connect())).toBe('ab')
  })

  it('replaces a connection that has fallen silent, and writes again', async () => {
    const sockets = []
    const proxy = createServer((near) => {
      const far = dial(database.port, '127.0.0.1')
      for (const end of [near, far]) sockets.push(end.on('error', () => {}))
      near.pipe(far).pipe(near)
    })
    await once(proxy.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => {
      for (const socket of sockets) socket.destroy()
      proxy.close()
    })
    const pool = connect({
      connectionString: database.url.replace(database.port, proxy.address().port),
      max: 1,
    })
    const storage = postgresStorage(pool, { tablePrefix: 'silent_' })
    await storage.list()
    const ann = await openWriter(storage, 1, { clock: systemClock, timeoutMs: 2000 })
    for (const socket of sockets) socket.unpipe()
    await ann.save('a')
    expect(ann.errors[0].message).toContain('gave no answer')
    expect(await storedText(storage)).toBe('a')
  })

  it('refuses a single client at once', () => {
    expect(() => postgresStorage(new pg.Client(database.url) as never)).toThrow('needs a pool')
  })

  it('when read-only, makes no tables and works where nothing may be written', async () => {
    const { tablePrefix, connect: writable } = freshTables()
    const pool = connect({ options: '-c default_transaction_read_only=on' })
    const reader = postgresStorage(pool, { tablePrefix, readOnly: true })
    await expect(reader.list()).rejects.toThrow('is no store')
    await writable().add('doc', author().type('a'))
    expect([await storedText(reader), await reader.verify('doc')]).toEqual(['a', []])
  })

  it('takes an id too long for an index', async () => {
    const random = seeded(1)
    const docId = Array.from({ length: 4000 }, () => String.fromCharCode(0x4e00 + random() * 20_000)).join('')
    const storage = postgresStorage(connect())
    await storage.add(docId, author().type('long'))
    expect(await storedText(storage, docId)).toBe('long')
  })

  it('lets several servers create the schema and a document, append and compact at once', async () => {
    const servers = [1, 2, 3, 4].map(() => postgresStorage(connect(), { tablePrefix: 'Race_' }))
    await Promise.all(
      servers.map(async (storage, server) => {
        const { stored, errors } = openStored(storage, 'doc', {
          firstContent: async () => author(server).type('T'),
        })
        await stored.read()
        const writer = author(10 + server)
        for (let i = 0; i < 30; i++) {
          stored.write(writer.type('x'))
          await stored.flush()
          if (i % 5 === 0) await storage.compact('doc')
        }
        await stored.close()
        expect(errors).toEqual([])
      }),
    )
    expect([...(await storedText(servers[0]))].sort().join('')).toBe('T' + 'x'.repeat(120))
  })

  it('misses no record whose id commits out of order, and compacts none away', async () => {
    const pool = connect()
    const storage = postgresStorage(pool)
    const { stored } = openStored(storage, 'order')
    await stored.read()
    const slow = await pool.connect()
    await slow.query('BEGIN')
    const early = updatesRecord([author(1).type('early')], { history: false })
    await slow.query("INSERT INTO ysync_chunks (doc_id, bytes) VALUES ('order', $1)", [early])
    await storage.add('order', author(2).type('late'))
    await storage.compact('order')
    expect(textOf(await stored.read())).toBe('late')
    await slow.query('COMMIT')
    slow.release()
    expect(textOf(await stored.read())).toBe('early')
    expect(await stored.read()).toEqual([])
    expect(await storedText(storage, 'order')).toBe('earlylate')
  })

  it('goes on through a crash, and loses nothing even with synchronous_commit off', async () => {
    const pool = connect({ options: '-c synchronous_commit=off' })
    const storage = postgresStorage(pool)
    const { stored, errors } = openStored(storage, 'crash')
    const writer = author()
    await Promise.all([stored.read(), storage.list(), storage.list()])
    stored.write(writer.type('before '))
    await stored.flush()
    await database.halt()
    await expect.poll(() => pool.idleCount).toBe(0)
    stored.write(writer.type('during'))
    await expect.poll(() => errors[0]?.code).toBe('storage-failed')
    await database.start()
    await stored.flush()
    await database.restart()
    await expect.poll(() => storedText(storage, 'crash')).toBe('before during')
  })

  it('works for a role that may not create tables, once they exist', async () => {
    const admin = connect()
    await postgresStorage(admin).list()
    await admin.query(
      'CREATE ROLE app LOGIN; GRANT SELECT, INSERT, DELETE ON ysync_chunks, ysync_aside TO app',
    )
    const pool = connect({ connectionString: database.url.replace('postgres@', 'app@') })
    await checkStorage(() => postgresStorage(pool))
  })
})
