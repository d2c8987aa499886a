import { inspect } from 'node:util'
import { Cluster, Redis } from 'ioredis'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { handleConnector, type TransportFactory } from 'ysync-connector'
import { redisConnector, type RedisOptions } from 'ysync-connector/redis'
import { client, DOC, watch } from '../support/peers.js'
import { describeWithRedis, startRedis } from '../support/redis.js'

const PASSWORD = 'p@ss word'
const QUICK = { reconnect: { minDelayMs: 10, maxDelayMs: 50 } }

describe('the arguments of redisConnector', () => {
  const idle = new Redis({ lazyConnect: true })

  it.each([
    ['a URL', 'redis://127.0.0.1', {}, /ioredis client/],
    ['nothing', undefined, {}, /ioredis client/],
    ['a Redis Cluster client', new Cluster([], { lazyConnect: true }), {}, /one of its nodes/],
    ['a prefix that is no string', idle, { prefix: 7 }, /prefix/],
    ['a time-out of zero', idle, { timeoutMs: 0 }, /timeoutMs/],
  ])('refuse %s', (_, given, options, message) => {
    expect(() => redisConnector(given as Redis, options as RedisOptions)).toThrow(message)
  })
})

describeWithRedis('redisConnector', () => {
  let redis: Awaited<ReturnType<typeof startRedis>>
  let admin: Redis

  beforeAll(async () => {
    redis = await startRedis({ password: PASSWORD })
    admin = new Redis(redis.url, { retryStrategy: () => 20, maxRetriesPerRequest: null }).on(
      'error',
      () => {},
    )
  })
  afterAll(async () => {
    admin.disconnect()
    await redis.stop()
  })

  const connector = (options?: RedisOptions, settings = {}) =>
    redisConnector(new Redis(redis.url, { lazyConnect: true, ...settings }), options)
  const connectionCount = async () => `${await admin.client('LIST')}`.trim().split('\n').length - 1
  const channels = () => admin.pubsub('CHANNELS')

  async function member(factory = connector(), docId = DOC) {
    const peer = client({}, docId)
    const connection = peer.connect(factory, QUICK)
    await connection.whenSynced()
    return { ...peer, connection }
  }

  async function transport(factory: TransportFactory = connector()) {
    const made = await factory({ docId: DOC, signal: new AbortController().signal })
    onTestFinished(() => made.localSender.close())
    return made
  }

  it.each([2, 3])('carries edits, presence and stateless messages in RESP%i', async (protocol) => {
    const [ann, bob] = [await member(connector({}, { protocol })), await member(connector({}, { protocol }))]
    const heard: string[] = []
    bob.connection.on('stateless', (payload) => heard.push(payload))
    ann.type('hello')
    ann.awareness.setLocalState({ name: 'Ann' })
    ann.connection.sendStateless('ping')
    await expect.poll(() => [bob.read(), bob.names(), heard]).toEqual(['hello', ['Ann'], ['ping']])

    const late = await member()
    await expect.poll(() => [late.read(), late.names()]).toEqual(['hello', ['Ann']])
  })

  it('resolves only once it is subscribed', async () => {
    const { remoteReceiver } = await transport(connector({ prefix: 'first' }))
    expect(await admin.publish('first:"notes"', Buffer.of(1, 42))).toBe(1)
    expect(await remoteReceiver.receiveAll()).toEqual([Uint8Array.of(42)])
  })

  it('publishes the frames that wait together as one message', async () => {
    const { localSender, remoteReceiver } = await transport(connector({ prefix: 'batch' }))
    await admin.config('RESETSTAT')
    const frames = [Uint8Array.of(1), Uint8Array.of(2, 3), new Uint8Array(300)]
    for (const frame of frames) localSender.trySend(frame)
    expect(await remoteReceiver.receiveAll()).toEqual(frames)
    expect(await admin.info('commandstats')).toContain('cmdstat_publish:calls=1,')
  })

  it('uses two connections for any number of documents, and subscribes only to those in use', async () => {
    await expect.poll(connectionCount).toBe(0)
    const { ctx } = client()
    const factory = connector()
    const connections = Array.from({ length: 200 }, (_, nth) => handleConnector(ctx, `doc ${nth}`, factory))
    await Promise.all(connections.map((connection) => connection.whenSynced()))
    expect([await connectionCount(), (await channels()).length]).toEqual([2, 200])

    for (const connection of connections.slice(1)) connection.close()
    await expect.poll(channels).toEqual(['ysync:"doc 0"'])
    connections[0].close()
    await expect.poll(connectionCount).toBe(0)
    await handleConnector(ctx, 'again', factory).whenSynced()
  })

  it('keeps a channel for the members of one factory until the last has left', async () => {
    const shared = connector()
    const [leaver, stayer, other] = [await member(shared), await member(shared), await member()]
    leaver.type('a')
    leaver.connection.close()
    await expect.poll(other.read).toBe('a')
    other.type('b')
    await expect.poll(stayer.read).toBe('ab')
  })

  it('gives every pair of prefix and id a channel of its own', async () => {
    const pairs = [
      ['a', 'b:c'],
      ['a:b', 'c'],
      ['a', '*'],
      ['a', 'B:C'],
      ['a', '\ud800'],
      ['a', '\ud801'],
      ['é', '文\r\n'],
    ]
    const join = () => Promise.all(pairs.map(([prefix, docId]) => member(connector({ prefix }), docId)))
    const [writers, readers] = [await join(), await join()]
    writers.forEach((writer, nth) => writer.type(`${nth}`))
    await expect.poll(() => readers.map(({ read }) => read())).toEqual(pairs.map((_, nth) => `${nth}`))
    await expect.poll(async () => (await channels()).length).toBe(pairs.length)
  })

  it("carries an edit that is larger than Redis's buffer for a subscriber", async () => {
    await admin.config('SET', 'client-output-buffer-limit', 'pubsub 4mb 0 0')
    const [ann, bob] = [await member(), await member()]
    bob.type('hello')
    await expect.poll(ann.read).toBe('hello')
    ann.doc.getMap('files').set('film', new Uint8Array(6_000_000))
    await expect.poll(() => bob.doc.getMap<Uint8Array>('files').get('film')?.length).toBe(6_000_000)
    await admin.config('SET', 'client-output-buffer-limit', 'pubsub 32mb 8mb 60')
  })

  it('keeps its link when several members ask for a long document at once', async () => {
    const ann = client({ limits: { maxBufferedBytes: 500_000 } })
    ann.doc.getMap('files').set('film', new Uint8Array(2_000_000))
    await ann.connect(connector(), QUICK).whenSynced()
    const shared = connector()
    const others = await Promise.all([1, 2, 3, 4].map(() => member(shared)))
    await expect.poll(() => others.every(({ doc }) => doc.getMap('files').has('film'))).toBe(true)
    expect(ann.codes()).toEqual([])
  })

  it('closes its transports with a retryable error when Redis goes', async () => {
    const { localSender, remoteReceiver } = await transport()
    await redis.halt()
    for (const end of [localSender, remoteReceiver])
      expect(await end.closed).toMatchObject({ retryable: true })
    await redis.start()
  })

  it('waits out a restart, and converges with no new edit', async () => {
    const [ann, bob] = [await member(), await member()]
    await redis.halt()
    await expect.poll(() => [ann.connection.synced, bob.connection.synced]).toEqual([false, false])
    const late = client()
    const lateSync = watch(late.connect(connector()).whenSynced())
    ann.type('a')
    bob.type('bb')
    await redis.start()
    await expect.poll(() => [ann, bob, late].map(({ text }) => text.length)).toEqual([3, 3, 3])
    expect([bob.read(), late.read(), lateSync.state]).toEqual([ann.read(), ann.read(), 'done'])
  })

  it('lets go of Redis when it is closed while it waits', async () => {
    await redis.halt()
    const abort = new AbortController()
    const waiting = connector()({ docId: DOC, signal: abort.signal })
    abort.abort()
    await expect(waiting).rejects.toThrow()
    await redis.start()
    await member()
    await expect.poll(connectionCount).toBe(2)
  })

  it('notices a Redis that has fallen silent, though it has nothing to send', async () => {
    const { remoteReceiver } = await transport(connector({ timeoutMs: 1000 }))
    redis.freeze()
    onTestFinished(() => void redis.thaw())
    expect(await remoteReceiver.closed).toMatchObject({ retryable: true })
    redis.thaw()
  })

  it('stops taking frames while Redis does not answer', async () => {
    const { localSender } = await transport()
    redis.freeze()
    let taken = 0
    while (taken < 5000 && localSender.trySend(new Uint8Array(1000))) {
      taken++
      await new Promise(setImmediate)
    }
    redis.thaw()
    expect(taken).toBeLessThan(500)
    await localSender.drained()
  })

  it('reports a wrong password, and does not show it', async () => {
    const peer = client()
    peer.connect(
      redisConnector(new Redis(redis.port, '127.0.0.1', { password: 'hunter2', lazyConnect: true })),
    )
    await expect.poll(() => peer.errors[0]?.message).toMatch(/WRONGPASS/)
    expect(inspect(peer.errors, { depth: 9 })).not.toContain('hunter2')
  })

  it('reports a user who may not subscribe, and joins once that is mended', async () => {
    await admin.acl('SETUSER', 'limited', 'on', '>secret', '+@all', 'resetchannels')
    const settings = { username: 'limited', password: 'secret', lazyConnect: true }
    const peer = client()
    const connection = peer.connect(redisConnector(new Redis(redis.port, '127.0.0.1', settings)), QUICK)
    await expect.poll(() => peer.errors[0]?.message).toMatch(/NOPERM/)
    await admin.acl('SETUSER', 'limited', '&ysync:*')
    await connection.whenSynced()
  })

  it('needs no right to choose a database, though the URL names one', async () => {
    const rights = ['&ysync:*', '+publish', '+subscribe', '+unsubscribe', '+ping', '+info']
    await admin.call('ACL', 'SETUSER', 'narrow', 'on', '>secret', ...rights)
    const url = `redis://narrow:secret@127.0.0.1:${redis.port}/2`
    const { remoteReceiver } = await transport(redisConnector(new Redis(url, { lazyConnect: true })))
    await admin.publish('ysync:"notes"', Buffer.of(1, 42))
    expect(await remoteReceiver.receiveAll()).toEqual([Uint8Array.of(42)])
  })

  it('leaves a Redis that has become a replica, and joins only a primary', async () => {
    const primary = await startRedis()
    onTestFinished(async () => {
      await admin.replicaof('NO', 'ONE')
      await primary.stop()
    })
    const factory = connector({ timeoutMs: 2000 })
    const { remoteReceiver } = await transport(factory)
    await admin.replicaof('127.0.0.1', primary.port)
    expect(String(await remoteReceiver.closed)).toContain('is a replica')
    await expect(transport(factory)).rejects.toMatchObject({
      retryable: true,
      message: expect.stringContaining('is a replica'),
    })
    await admin.replicaof('NO', 'ONE')
    await transport(factory)
  })

  it("reports a stranger's message on its channel, and carries on", async () => {
    const [ann, bob] = [await member(), await member()]
    await admin.publish('ysync:"notes"', 'hello')
    await expect.poll(bob.codes).toEqual(['invalid-frame'])
    ann.type('still here')
    await expect.poll(bob.read).toBe('still here')
  })
})
