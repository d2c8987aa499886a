import { Redis } from 'ioredis'
import pg from 'pg'
import { expect, it, onTestFinished } from 'vitest'
import { runCli } from '../support/cli.js'
import { freePort } from '../support/free-port.js'
import { describeWithPostgres, startPostgres } from '../support/postgres.js'
import { describeWithRedis, startRedis } from '../support/redis.js'
import { editor, expectRefusal, serving } from './helpers.js'
import { receiver } from './receiver.js'

const PASSWORD = 'hunter2/@ x'
const ENCODED = encodeURIComponent(PASSWORD)

const expectNoPassword = ({ stdout, stderr }) => expect(stdout + stderr).not.toContain('hunter2')

async function expectQuietRefusal(args: string[], env, message: RegExp) {
  const result = await runCli(args, { env: { PORT: '0', ...env } })
  expectRefusal(result, message)
  expectNoPassword(result)
}

it('prints no password of a URL that is given in the wrong place', async () => {
  const url = `postgres://u:${PASSWORD}@127.0.0.1/y?password=hunter2`
  await expectQuietRefusal([url], {}, /no command/)
  await expectQuietRefusal([], { PORT: url }, /PORT must be/)
  await expectQuietRefusal(['import', url, '--persistence', 'data'], {}, /must be a URL/)
  await expectQuietRefusal(['import', `x${url}`, '--persistence', 'data'], {}, /Cannot find/)
})

it('says how to write a password that breaks its URL', async () => {
  const REDIS_URL = `redis://:${PASSWORD}@127.0.0.1`
  await expectQuietRefusal(
    [],
    { REDIS_URL },
    /any \/ \? # @ or % in a password percent-encoded, such as redis:\/\/host\n/,
  )
})

it('names a database that cannot be reached, without its password', async () => {
  const YPERSISTENCE = `postgres://u:${ENCODED}@localhost:${await freePort()}/y`
  await expectQuietRefusal([], { YPERSISTENCE }, /Cannot open PostgreSQL at localhost:\d+\/y: .*ECONNREFUSED/)
})

describeWithPostgres('YPERSISTENCE=postgres://', () => {
  it('stores, outlives a restart of the database, and prints no password', async () => {
    const postgres = await startPostgres()
    onTestFinished(postgres.stop)
    const env = { YPERSISTENCE: postgres.url.replace('@', `:${ENCODED}@`) }
    const cli = await serving({ env })
    expect(cli.stdout()).toContain(`stored in PostgreSQL at 127.0.0.1:${postgres.port}/postgres.`)
    const writer = await editor(cli.url)
    await postgres.halt()
    writer.type('kept')
    await expect.poll(cli.stderr).toContain('storage-failed')
    await postgres.start()
    expect(await writer.connection.flush()).toBe('stored')
    expect((await runCli(['list'], { env })).stdout).toBe('notes\n')
    const result = await cli.stop()
    expect(result.code).toBe(0)
    expectNoPassword(result)

    // PostgreSQL repeats the name of a role that it does not know.
    const swapped = postgres.url.replace('postgres@', `${ENCODED}:${ENCODED}@`)
    await expectQuietRefusal([], { YPERSISTENCE: swapped }, /role "\*\*\*" does not exist/)
  })

  it('logs a write that gets no answer, and its recovery', async () => {
    const postgres = await startPostgres()
    onTestFinished(postgres.stop)
    const cli = await serving({ env: { YPERSISTENCE: postgres.url, YSYNC_LIMITS: 'timeoutMs=3000' } })
    const writer = await editor(cli.url)
    const admin = new pg.Client(postgres.url)
    await admin.connect()
    await admin.query('BEGIN; LOCK TABLE ysync_chunks')
    writer.type('held up')
    await expect.poll(cli.stderr).toMatch(/WARN Health is degraded storage="failing"/)
    await admin.end()
    expect(await writer.connection.flush()).toBe('stored')
    await expect.poll(cli.stderr).toMatch(/INFO Health is ok/)
  })
})

describeWithRedis('REDIS_URL', () => {
  async function redis() {
    const started = await startRedis({ password: PASSWORD })
    onTestFinished(started.stop)
    return started
  }

  it('joins servers, even one that starts while Redis is down, and prints no password', async () => {
    const { url: REDIS_URL, halt, start } = await redis()
    const first = await serving({ env: { REDIS_URL } })
    const writer = await editor(first.url)
    await halt()
    const second = await serving({ env: { REDIS_URL } })
    await expect.poll(second.stderr).toMatch(/Cannot reach Redis at 127.0.0.1:\d+: .*works alone/)
    const reader = await editor(second.url)
    writer.type('across')
    await start()
    await expect.poll(reader.read).toBe('across')
    for (const result of [await first.stop(), await second.stop()]) {
      expect(result.code).toBe(0)
      expectNoPassword(result)
    }
  })

  it('takes a database number from a user who has only the rights that the manual lists', async () => {
    const { url, port } = await redis()
    const admin = new Redis(url)
    const rights = '&ysync:* +publish +subscribe +unsubscribe +ping +info'.split(' ')
    await admin.call('ACL', 'SETUSER', 'sync', 'on', '>hunter2', ...rights).finally(() => admin.disconnect())
    const env = { REDIS_URL: `redis://sync:hunter2@127.0.0.1:${port}/2` }
    const [first, second] = [await serving({ env }), await serving({ env })]
    const [writer, reader] = [await editor(first.url), await editor(second.url)]
    writer.type('across')
    await expect.poll(reader.read).toBe('across')
    expect(first.stderr()).toMatch(/Database 2 .*REDIS_PREFIX/)
  })

  it('refuses to start with a wrong password or none', async () => {
    const { url, port } = await redis()
    await expectQuietRefusal([], { REDIS_URL: url.replace('hunter2', 'hunter22') }, /WRONGPASS.*REDIS_URL/)
    await expectQuietRefusal([], { REDIS_URL: `redis://127.0.0.1:${port}` }, /NOAUTH.*REDIS_URL/)
  })

  it('makes one callback for an edit, from the server that took it', async () => {
    const { url: REDIS_URL } = await redis()
    const web = await receiver()
    const member = (name: string) =>
      serving({ env: { REDIS_URL, REDIS_PREFIX: 'app', CALLBACK_URL: `${web.url}/${name}` } })
    const [first, second] = [await member('first'), await member('second')]
    const [writer, reader] = [await editor(first.url), await editor(second.url)]
    writer.type('once')
    await expect.poll(reader.read).toBe('once')
    await Promise.all([first.stop(), second.stop()])
    expect(web.requests.map(({ url }) => url)).toEqual(['/first'])
  })
})
