import { expect, it, onTestFinished, vi } from 'vitest'
import { channel, SyncError, type Frame, type TransportFactory } from 'ysync-connector'
import { redisConnector } from 'ysync-connector/redis'
import { createServer, type ServerOptions } from 'ysync-connector/server'
import { decode } from '../../src/protocol/codec.js'
import type { Message } from '../../src/protocol/messages.js'
import { converged, describeWithServices, freshName, redisClient } from '../support/cluster.js'
import { storedText, storeOf, visitor } from '../support/cluster.js'
import { DOC } from '../support/peers.js'

type Filter = (message: Message, docId: string) => boolean

/** A server's line to Redis, which can lose what it sends or hears, and records what it heard. */
function faulty(factory: TransportFactory) {
  const line = {
    losesSent: (() => false) as Filter,
    losesHeard: (() => false) as Filter,
    heard: [] as Message[],
  }
  const wrapped: TransportFactory = async (request) => {
    const transport = await factory(request)
    const [localSender, sent] = channel<Uint8Array>(100)
    const [heard, remoteReceiver] = channel<Frame>(Infinity)
    const pump = async (from, to, passes: (message: Message) => boolean) => {
      for await (const frame of from) if (passes(decode(frame)[0])) await to.send(frame)
      to.close(await from.closed)
    }
    void pump(sent, transport.localSender, (message) => !line.losesSent(message, request.docId))
    void pump(
      transport.remoteReceiver,
      heard,
      (message) => !line.losesHeard(message, request.docId) && !!line.heard.push(message),
    )
    return { ...transport, localSender, remoteReceiver }
  }
  return { line, factory: wrapped }
}

const everything: Filter = () => true
const nothing: Filter = () => false
const updates: Filter = ({ type }) => type === 'update'

describeWithServices('a cluster', (services) => {
  /** Servers of one cluster, in this process. */
  function cluster() {
    const name = freshName()
    async function start(options: ServerOptions = {}) {
      const { pool, storage } = storeOf(services, name)
      const { line, factory } = faulty(redisConnector(redisClient(services), { prefix: name }))
      const authorize = ({ token }) => ({ access: 'write' as const, identity: { user: token, team: 1 } })
      const server = createServer({ storage, cluster: factory, authorize, ...options })
      onTestFinished(() => server.close())
      const { url } = await server.listen({ host: '127.0.0.1', port: 0 })
      const seen = { writes: 0, loaded: new Set<string>() }
      server.on('stored', () => seen.writes++)
      server.context.on('load', ({ docId }) => seen.loaded.add(docId))
      server.context.on('unload', ({ docId }) => seen.loaded.delete(docId))
      await expect.poll(() => server.health().cluster).toBe('ok')
      return { server, url, line, pool, seen }
    }
    return { name, start, stored: () => storedText(services, DOC, name) }
  }

  /** A client on each server, once every server has answered every other. */
  async function meet(...servers: { url: string }[]) {
    const peers = await Promise.all(servers.map(({ url }, nth) => visitor(url, { token: `user ${nth}` })))
    peers.forEach(({ awareness }, nth) => awareness.setLocalState({ name: `user ${nth}` }))
    await expect.poll(() => peers.every(({ names }) => names().length === peers.length)).toBe(true)
    return peers
  }

  it('shares edits and presence, also with no store', async () => {
    const { start } = cluster()
    const [ann, bob] = await meet(await start({ storage: undefined }), await start({ storage: undefined }))
    ann.type('a')
    bob.type('b')
    await converged([ann, bob], 2)
    ann.connection.close()
    await expect.poll(bob.names).toEqual(['user 1'])
  })

  it('writes an edit once, on the server that took it', async () => {
    const { start, name } = cluster()
    const [a, b, c] = [await start(), await start(), await start()]
    const peers = await meet(a, b, c)
    for (let nth = 0; nth < 20; nth++) {
      peers[0].type('x')
      expect(await peers[0].connection.flush()).toBe('stored')
    }
    await converged(peers, 20)
    // This waits for all that the other servers hold unsaved, whoever ends up writing it.
    for (const { server } of [b, c]) await server.context.open(DOC).flush()
    expect([a, b, c].map(({ seen }) => seen.writes)).toEqual([20, 0, 0])
    expect((await a.pool.query(`SELECT count(*)::int FROM ${name}chunks`)).rows).toEqual([{ count: 20 }])
  })

  it('leaves a document that it unloads, and joins it again on the next visit', async () => {
    const { start, name } = cluster()
    const [a, b] = [await start(), await start()]
    const admin = redisClient(services)
    onTestFinished(() => admin.disconnect())
    const subscribers = async () => (await admin.pubsub('NUMSUB', `${name}:"${DOC}"`))[1]
    const [ann, bob] = await meet(a, b)
    expect(await subscribers()).toBe(2)
    ann.connection.close()
    await expect.poll(subscribers).toBe(1)
    const back = await visitor(a.url)
    bob.type('welcome')
    await expect.poll(back.read).toBe('welcome')
    expect(await a.server.context.list()).toEqual([DOC])
  })

  // With this time-out, no periodic reading of the store can be what makes the test pass.
  const PATIENT = { limits: { timeoutMs: 3_600_000 } }

  async function editAndClose({ server, seen }) {
    const handle = server.context.open(DOC)
    handle.doc.getText('body').insert(0, 'from code')
    handle.close()
    await expect.poll(() => [seen.writes, seen.loaded.size]).toEqual([1, 0])
  }

  it.each<[string, Filter]>([
    ['nothing is lost', nothing],
    ['the update is lost', updates],
    ["all on the document's channel is lost", (_, docId) => docId === DOC],
  ])('delivers the edit of server code that closes at once, when %s', async (_, loses) => {
    const { start } = cluster()
    const [a, b] = [await start(), await start(PATIENT)]
    const [bob] = await meet(b)
    a.line.losesSent = loses
    await editAndClose(a)
    await expect.poll(bob.read).toBe('from code')
  })

  it('finds in the store an edit of which nothing at all was heard', async () => {
    const { start } = cluster()
    const [a, b] = [await start(), await start({ limits: { timeoutMs: 1000 } })]
    const [bob] = await meet(b)
    a.line.losesSent = everything
    await editAndClose(a)
    await expect.poll(bob.read).toBe('from code')
  })

  it('repairs a lost last deletion from a peer, with no store', async () => {
    const { start } = cluster()
    const [a, b] = [await start({ storage: undefined }), await start({ storage: undefined })]
    const [ann, bob] = await meet(a, b)
    ann.type('abc')
    await converged([ann, bob], 3)
    b.line.losesHeard = updates
    ann.text.delete(0, 1)
    await expect.poll(bob.read).toBe('bc')
  })

  it('lets no server apply a reply that is meant for another', async () => {
    const { start } = cluster()
    const options = { storage: undefined, limits: { timeoutMs: 6000 } }
    const [a, b, stale] = await Promise.all([1, 2, 3].map(() => start(options)))
    const [ann, bob, cy] = await meet(a, b, stale)
    const [source, fresh, old] = [ann, bob, cy].map(({ doc }) => doc.getMap('settings'))
    source.set('colour', 'red')
    await expect.poll(() => [fresh.get('colour'), old.get('colour')]).toEqual(['red', 'red'])
    const colours: unknown[] = []
    old.observe(() => colours.push(old.get('colour')))

    // The stale server hears only replies. B's holds the deletion of red, but not the blue that B has.
    stale.line.losesHeard = ({ type }) => type !== 'step2'
    stale.line.losesSent = everything
    source.set('colour', 'blue')
    await expect.poll(() => fresh.get('colour')).toBe('blue')
    stale.line.heard.length = 0
    b.line.losesHeard = updates
    ann.type('x')
    await expect.poll(bob.read).toBe('x')
    await expect.poll(() => stale.line.heard.length).toBeGreaterThan(0)

    stale.line.losesHeard = stale.line.losesSent = nothing
    await expect.poll(cy.read).toBe('x')
    expect(colours).toEqual(['blue'])
  })

  it('keeps the edits of two servers that compact one document together', async () => {
    const { start, name, stored } = cluster()
    const servers = [await start(), await start()]
    const peers = await meet(...servers)
    // Cut off from each other, neither could write the other's edits from its own memory.
    for (const { line } of servers) line.losesSent = everything
    await Promise.all(
      peers.map(async ({ type, connection }, nth) => {
        for (let left = 100; left > 0; left--) {
          type('ab'[nth].repeat(1000))
          expect(await connection.flush()).toBe('stored')
        }
      }),
    )
    await Promise.all(servers.map(({ server }) => server.close()))
    const { rows } = await servers[0].pool.query(`SELECT count(*)::int FROM ${name}chunks`)
    expect(rows[0].count).toBeLessThan(100)
    const text = await stored()
    expect(['a', 'b'].map((letter) => text.split(letter).length - 1)).toEqual([100_000, 100_000])
  })

  it('sends a stateless message once to each client, from a server with or without the document', async () => {
    const { start } = cluster()
    const [a, b, empty] = [await start(), await start(), await start()]
    const peers = await meet(a, b)
    const elsewhere = await visitor(b.url, { docId: 'other' })
    a.server.broadcastStateless(DOC, 'one')
    await expect.poll(() => peers.map(({ heard }) => heard)).toEqual([['one'], ['one']])
    empty.server.broadcastStateless(DOC, 'two')
    empty.server.broadcastStateless('other', 'three')
    await expect.poll(() => peers.map(({ heard }) => heard.join())).toEqual(['one,two', 'one,two'])
    await expect.poll(() => elsewhere.heard).toEqual(['three'])
    expect(empty.seen.loaded.size).toBe(0)
  })

  it('changes and withdraws access on the other servers, in order', async () => {
    const { start } = cluster()
    const [{ server }, b] = [await start(), await start()]
    const [ann, bob] = await meet(b, b)
    const changes: string[] = []
    ann.connection.on('access', (access) => changes.push(access))
    server.setAccess({ identity: { user: 'user 0' } }, 'read')
    await expect.poll(() => changes).toEqual(['read'])
    for (const access of ['write', 'read', 'write'] as const) server.setAccess({ docId: DOC }, access)
    server.setAccess({ docId: DOC, identity: { user: 'user 1' } }, 'deny')
    expect(await bob.connection.closed).toMatchObject({ code: 'unauthorized' })
    ann.type('allowed')
    expect(await ann.connection.flush()).toBe('stored')
  })

  it('repeats a withdrawal whose message was lost', async () => {
    const { start } = cluster()
    const [a, b] = [await start(), await start()]
    const [bob] = await meet(b)
    b.line.losesHeard = updates
    a.server.setAccess({ docId: DOC }, 'deny')
    expect(await bob.connection.closed).toMatchObject({ code: 'unauthorized' })
  })

  it('delivers a withdrawal made while Redis was down, and no grant that would undo it', async () => {
    const { start } = cluster()
    const [a, b] = [await start(), await start()]
    const [ann, bob] = await meet(b, b)
    await services.redis.halt()
    await expect.poll(() => [a, b].map(({ server }) => server.health().cluster)).toEqual(['down', 'down'])
    a.server.setAccess({ docId: DOC }, 'write')
    b.server.setAccess({ docId: DOC }, 'read')
    a.server.setAccess({ identity: { user: 'user 1' } }, 'deny')
    await services.redis.start()
    expect(await bob.connection.closed).toMatchObject({ code: 'unauthorized' })
    expect([ann.connection.status, b.server.connections()[0].peerAccess]).toEqual(['synced', 'read'])
  })

  it('does not hold an old withdrawal against the clients of a new server', async () => {
    const { start } = cluster()
    const a = await start()
    a.server.setAccess({ docId: DOC }, 'deny')
    vi.setSystemTime(Date.now() + 60_000)
    onTestFinished(() => void vi.useRealTimers())
    a.line.losesSent = everything
    const [bob] = await meet(await start())
    a.line.losesSent = nothing
    a.server.setAccess({ docId: DOC }, 'read')
    await expect.poll(() => bob.connection.access).toBe('read')
    expect(bob.connection.status).toBe('synced')
  })

  it('drops withdrawals after an hour', async () => {
    const { start } = cluster()
    const a = await start()
    a.server.setAccess({ docId: 'long ago' }, 'deny')
    vi.setSystemTime(Date.now() + 3_700_000)
    onTestFinished(() => void vi.useRealTimers())
    a.server.setAccess({ docId: 'just now' }, 'deny')
    const { line } = await start()
    const answers = () => line.heard.flatMap((message) => (message.type === 'step2' ? [message.update] : []))
    await expect.poll(() => `${Buffer.concat(answers())}`).toContain('just now')
    expect(`${Buffer.concat(answers())}`).not.toContain('long ago')
  })

  it.each([
    ['a class', new (class User {})()],
    ['a BigInt', { user: 1n }],
    ['a Date', { since: new Date(0) }],
  ])('refuses to match %s, which would arrive as something else', async (_, identity) => {
    const { server } = await cluster().start()
    expect(() => server.setAccess({ identity }, 'deny')).toThrow(/plain JSON/)
  })

  it('keeps the cursors on other servers through a short Redis outage', async () => {
    const { start } = cluster()
    const servers = [await start(), await start()]
    const [ann, bob] = await meet(...servers)
    await services.redis.halt()
    await expect.poll(() => servers.map(({ server }) => server.health().cluster)).toEqual(['down', 'down'])
    await services.redis.start()
    ann.type('a')
    bob.type('b')
    await converged([ann, bob], 2)
    expect([ann.names().length, bob.names().length]).toEqual([2, 2])
  })

  it('joins a document again after damage has ended its connections', async () => {
    const { start } = cluster()
    const [a, b] = [await start({ storage: undefined }), await start({ storage: undefined })]
    const [ann, bob] = await meet(a, b)
    a.server.on('error', () => {})
    a.server.context.document(DOC).onDamaged(new SyncError('document-damaged', 'An update failed halfway'))
    bob.type('after')
    await expect.poll(ann.read).toBe('after')
  })

  it("takes a closing server's cursors away at once", async () => {
    const { start } = cluster()
    const [a, b] = [await start(), await start()]
    const [, bob] = await meet(a, b)
    await a.server.close()
    await expect.poll(bob.names).toEqual(['user 1'])
  })
})
