import pg from 'pg'
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest'
import { postgresStorage } from 'ysync-connector/storage/postgres'
import { updatesRecord } from '../../src/storage/format/record.js'
import { checkStorage } from '../../src/testing/check-storage.js'
import { describeWithPostgres, startPostgres } from '../support/postgres.js'
import { author, openStored, seeded, storedText, textOf } from './helpers.js'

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
    [
      'with serializable transactions by default',
      { options: '-c default_transaction_isolation=serializable' },
    ],
  ])('passes checkStorage on a pool %s, and leaves it open', async (_, options) => {
    const pool = connect(options)
    await checkStorage(() => postgresStorage(pool))
    expect((await pool.query('SELECT 1 AS n')).rows).toEqual([{ n: 1 }])
    expect(pool.listenerCount('error')).toBe(1)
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
