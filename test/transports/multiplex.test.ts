import { describe, expect, it } from 'vitest'
import {
  acceptMultiplex,
  broadcastChannelConnector,
  handleConnector,
  memoryPipe,
  multiplex,
  SyncError,
} from 'ysync-connector'
import { memoryStorage } from 'ysync-connector/storage'
import { decode, encode } from '../../src/protocol/codec.js'
import { splitName } from '../../src/protocol/hocuspocus.js'
import { controlled } from '../storage/helpers.js'
import { acceptor, named, pipeTo } from '../support/hocuspocus.js'
import { client, DOC, elapse, fakeTime, rawPeer, server, watch } from '../support/peers.js'

function start({ decide = undefined, limits = undefined, pipe = undefined, storage = undefined } = {}) {
  const host = server({ storage })
  const { accept, ...seen } = acceptor(host, decide, limits)
  const dial = pipeTo(accept, pipe)
  const shared = multiplex(dial)
  const open = (docId = DOC, options = {}) => {
    const peer = client({}, docId)
    return { ...peer, connection: peer.connect(shared, options) }
  }
  const read = (docId = DOC) => host.ctx.open(docId).doc.getText('body').toJSON()
  return { ...host, ...seen, dial, shared, open, read }
}

describe('multiplex and acceptMultiplex', () => {
  it('dial on first use, with no document and no token, and keep documents apart', async () => {
    const { dial, open, read, asked, shared } = start({ storage: memoryStorage() })
    expect([dial.requests, shared.reconnect, shared.subdocs]).toEqual([[], true, true])
    const names = ['', 'a', 'ab', '\ufeffé'.repeat(100)]
    const peers = names.map((name, index) => open(name, { token: `token-${index}` }))
    peers.forEach(({ type }, index) => type(`text-${index}`))
    expect(await Promise.all(peers.map(({ connection }) => connection.flush()))).toEqual(
      Array(4).fill('stored'),
    )
    expect(names.map(read)).toEqual(['text-0', 'text-1', 'text-2', 'text-3'])
    expect(asked).toMatchObject(names.map((docId, index) => ({ docId, token: `token-${index}` })))
    expect(dial.requests.map(({ docId, token }) => [docId, token])).toEqual([['', undefined]])
  })

  it('hang up after the last document, with its last edit delivered, and dial again for the next', async () => {
    const { dial, open, read, accepted } = start()
    const [a, b] = [open('a'), open('b')]
    await Promise.all([a.connection.whenSynced(), b.connection.whenSynced()])
    a.connection.close()
    await accepted[0].closed
    expect(dial.requests[0].signal.aborted).toBe(false)
    b.type('last')
    b.connection.close()
    await dial.far[0].localSender.closed
    await expect.poll(() => read('b')).toBe('last')
    await open('c').connection.whenSynced()
    expect(dial.requests).toHaveLength(2)
  })

  it('give up a dial that nobody waits for', async () => {
    let signal: AbortSignal
    const shared = multiplex((request) => new Promise(() => (signal = request.signal)))
    const [a, b] = ['a', 'b'].map((name) => client({}, name).connect(shared))
    a.close()
    await a.closed
    expect(signal.aborted).toBe(false)
    b.close()
    await expect.poll(() => signal.aborted).toBe(true)
  })

  it('keep the transport when a document is closed and opened in one tick', async () => {
    const { dial, open, shared, read } = start()
    const peer = open()
    let { connection } = peer
    for (const word of ['a', 'b', 'c']) {
      await connection.flush()
      connection.close()
      peer.connect(shared).close()
      connection = peer.connect(shared)
      peer.type(word)
    }
    await connection.flush()
    expect([read(), dial.requests.length, peer.codes()]).toEqual(['abc', 1, []])
  })

  it('put a second connection for a name on a second transport', async () => {
    const { dial, open } = start()
    const [a, otherA, b, otherB] = ['a', 'a', 'b', 'b'].map((name) => open(name))
    a.type('1')
    b.type('2')
    await expect.poll(() => [otherA.read(), otherB.read()]).toEqual(['1', '2'])
    expect(dial.requests).toHaveLength(2)
  })

  it('refuse that second connection if the factory serves only once', async () => {
    const { dial, open } = start()
    dial.reconnect = false
    const [first, second] = [open(), open()]
    expect(await second.connection.closed).toMatchObject({ code: 'document-conflict' })
    await first.connection.whenSynced()
  })

  it.each(['a\0b', '\ud800', 'x'.repeat(4097)])(
    'refuse a name that the protocol cannot carry (%#)',
    async (name) => {
      const { open, dial } = start()
      expect(await open(name).connection.closed).toMatchObject({ code: 'invalid-argument' })
      expect(dial.requests).toEqual([])
    },
  )

  it('refuse a broadcast medium, and what is no factory', async () => {
    const connection = client().connect(multiplex(broadcastChannelConnector()))
    expect(await connection.closed).toMatchObject({ code: 'invalid-argument' })
    expect(() => multiplex('ws://127.0.0.1' as never)).toThrow('multiplex takes a factory')
  })

  it('stay within maxFrameBytes, name included', async () => {
    const name = 'n'.repeat(200)
    const { open, read, dial } = start({ pipe: { maxFrameBytes: 512 } })
    const { type, connection } = open(name)
    const sizes = []
    const { remoteReceiver } = dial.far[0]
    const receiveAll = remoteReceiver.receiveAll.bind(remoteReceiver)
    remoteReceiver.receiveAll = async () => {
      const frames = await receiveAll()
      sizes.push(...frames.map((frame: Uint8Array) => frame.length))
      return frames
    }
    type('x'.repeat(10_000))
    await connection.flush()
    expect(read(name)).toHaveLength(10_000)
    expect(Math.max(...sizes)).toSatisfy((size: number) => size > 400 && size <= 512)
    const tooLong = open('other', { token: 't'.repeat(600) })
    expect(await tooLong.connection.closed).toMatchObject({ code: 'limit-exceeded' })
  })

  it.each([
    ['factories', (end) => end],
    ['transports', (end) => end({ docId: '', signal: new AbortController().signal })],
    ['factories that take their time', (end) => async (request) => end(request)],
  ])('take %s', async (_, shape) => {
    const [ann, hub, [left, right]] = [client(), client(), memoryPipe().map(shape)]
    const accepted = acceptMultiplex(right, ({ factory }) => hub.connect(factory))
    ann.type('a')
    const connection = ann.connect(multiplex(left))
    await connection.flush()
    expect(hub.read()).toBe('a')
    accepted.close(new SyncError('shutting-down', 'Restarting'))
    expect([(await accepted.closed).code, (await connection.closed).code]).toEqual(
      Array(2).fill('shutting-down'),
    )
  })

  it('send both first answers in chunks, with no wait for the hello', async () => {
    fakeTime()
    const [ann, hub, near, far] = [
      client(),
      client(),
      rawPeer({ maxFrameBytes: 512 }),
      rawPeer({ maxFrameBytes: 512 }),
    ]
    const carry = async (from, to) => {
      await elapse()
      const frames = from.fromCore.tryReceiveAll()
      frames.forEach(to.sendFrame)
      return frames.flatMap((frame) => decode(splitName(frame)[1]).map(({ type }) => type))
    }
    for (const peer of [ann, hub]) peer.type('x'.repeat(2000))
    acceptMultiplex(far.factory, ({ factory }) => hub.connect(factory))
    const connection = ann.connect(multiplex(near.factory))
    await elapse()
    near.fromCore.tryReceiveAll().forEach(far.sendFrame)
    expect(await carry(far, near)).toContain('chunk')
    expect(await carry(near, far)).toContain('chunk')
    await elapse()
    expect([connection.status, ann.text.length, hub.text.length]).toEqual(['synced', 4000, 4000])
  })

  it('carry access, token renewal and stateless messages', async () => {
    const { open, accepted } = start({ decide: () => ({ peerAccess: 'read' }) })
    let count = 0
    const { connection } = open(DOC, { token: () => `token-${++count}` })
    await connection.whenSynced()
    expect(connection.access).toBe('read')
    const heard = []
    const [remote] = accepted
    remote.on('token', (token) => heard.push(token)).on('stateless', (payload) => heard.push(payload))
    remote.peerAccess = 'write'
    remote.requestToken()
    connection.sendStateless('hi')
    await expect.poll(() => [connection.access, heard]).toEqual(['write', ['hi', 'token-2']])
  })

  it('tell the client the code of a refusal, and not its message', async () => {
    const decide = ({ refuse }) => (refuse(new SyncError('document-deleted', 'secret')), false)
    const reason = await start({ decide }).open().connection.closed
    expect(reason.code).toBe('document-deleted')
    expect(reason.message).not.toContain('secret')
  })

  it('bring one document back after onDocument threw, and leave the others alone', async () => {
    let failures = 2
    const decide = ({ docId }) => (docId === 'flaky' && failures-- ? Promise.reject(new Error('no')) : {})
    const { open, dial } = start({ decide })
    const [steady, flaky] = [open('steady'), open('flaky', { reconnect: { minDelayMs: 1 } })]
    await flaky.connection.whenSynced()
    expect([flaky.codes(), steady.codes()]).toEqual([['callback-failed', 'callback-failed'], []])
    expect(dial.requests).toHaveLength(1)
  })

  it('refuse documents past maxDocumentsPerSocket, until one closes', async () => {
    const { open, accepted } = start({ limits: { maxDocumentsPerSocket: 2 } })
    const [a, , c] = ['a', 'b', 'c'].map((name) => open(name))
    expect(await c.connection.closed).toMatchObject({ code: 'limit-exceeded' })
    await a.connection.whenSynced()
    a.connection.close()
    await accepted[0].closed
    await open('d').connection.whenSynced()
  })

  it('sync one document while the store stalls on another', async () => {
    const { storage, control } = controlled('append')
    const { open, ctx, shared } = start({ storage })
    const stalled = open('stalled')
    await stalled.connection.whenSynced()
    control.holding = true
    let changes = 0
    ctx.on('change', () => changes++)
    for (let count = 0; count < 24; count++) {
      stalled.doc.getMap().set(`key-${count}`, new Uint8Array(1_000_000))
      await new Promise(setImmediate)
    }
    const flushed = watch(stalled.connection.flush())
    await handleConnector(stalled.ctx, 'other', shared).whenSynced()
    expect([flushed.state, changes < 24]).toEqual(['waiting', true])
    control.release()
    await expect.poll(() => flushed.state).toBe('stored')
  })
})

describe('multiplex', () => {
  it('opens with the token, and closes with 07', async () => {
    fakeTime()
    const peer = rawPeer()
    const connection = client({}, 'd').connect(multiplex(peer.factory), { token: 'k' })
    await elapse()
    expect(peer.fromCore.tryReceiveAll()[0]).toEqual(named('d', [2, 0, 1, 0x6b, 5, ...Buffer.from('ysync')]))
    connection.close()
    await elapse()
    expect(peer.fromCore.tryReceiveAll().at(-1)).toEqual(named('d', [7]))
  })

  it('asks for 64 documents at a time, until the server turns out to be a ysync one', async () => {
    fakeTime()
    const [{ ctx }, peer] = [server(), rawPeer({}, Infinity)]
    const shared = multiplex(peer.factory)
    const connections = Array.from({ length: 200 }, (_, n) => handleConnector(ctx, `d${n}`, shared))
    const asked = async () => {
      await elapse()
      const parts = peer.fromCore.tryReceiveAll().map(splitName)
      return parts.filter(([, payload]) => payload[0] === 2).map(([name]) => name)
    }
    expect(await asked()).toHaveLength(64)
    peer.sendFrame(named('d0', [2, 2, 0]))
    connections[64].close()
    expect(await asked()).toEqual([])
    peer.sendFrame(named('d0', [0, 0, 1, 0]))
    expect(await asked()).toEqual(['d65'])
    peer.sendFrame(named('d1', encode({ type: 'hello', version: 1, capabilities: [] })))
    expect(await asked()).toHaveLength(134)
  })

  it('ends its documents with the reason of a transport that is closed from the start', async () => {
    const peer = rawPeer()
    peer.close(new SyncError('unauthorized', 'No'))
    const shared = multiplex(peer.factory)
    for (const reason of ['a', 'b'].map((name) => client({}, name).connect(shared).closed))
      expect(await reason).toMatchObject({ code: 'unauthorized' })
  })

  it('answers a lone ping, and ignores a lone pong and names that it does not hold', async () => {
    fakeTime()
    const peer = rawPeer()
    const connection = client().connect(multiplex(peer.factory))
    await elapse()
    peer.fromCore.tryReceiveAll()
    for (const frame of [Uint8Array.of(9), Uint8Array.of(10), named('other', [7])]) peer.sendFrame(frame)
    peer.sendFrame(new Blob([named(DOC, [0, 1, 2, 0, 0])]))
    await connection.whenSynced()
    expect(peer.fromCore.tryReceiveAll()).toEqual([Uint8Array.of(10)])
  })

  it('moves every document off a transport that has gone silent, to one new one', async () => {
    fakeTime()
    const { accept } = acceptor(server())
    let dials = 0
    const shared = multiplex(pipeTo((transport) => dials++ && accept(transport)))
    const first = client({}, 'a').connect(shared)
    await elapse(10_000)
    const second = client({}, 'b').connect(shared)
    await elapse(40_000)
    expect([first.status, second.status, dials]).toEqual(['synced', 'synced', 2])
  })

  it('lets a busy document take turns with the others, and its backlog reach the core', async () => {
    fakeTime()
    const peer = rawPeer({}, Infinity)
    const shared = multiplex(peer.factory)
    const [busy, quiet] = ['busy', 'quiet'].map((name) => client({}, name))
    for (const each of [busy, quiet]) each.connect(shared)
    await elapse()
    for (const name of ['busy', 'quiet']) peer.sendFrame(named(name, [0, 1, 2, 0, 0]))
    for (let count = 0; count < 300; count++) {
      busy.doc.getMap().set('key', new Uint8Array(50_000))
      await elapse(20)
    }
    quiet.type('hello')
    await elapse()
    expect(peer.localSender.queuedBytes).toBeLessThan(200_000)
    const frames = peer.fromCore.tryReceiveAll()
    expect(Buffer.from(frames.at(-1)).toString()).toMatch(/quiet.*hello/s)

    // What did not fit was never queued: one diff takes its place.
    let bytes = 0
    for (let turn = 0; turn < 50; turn++) {
      await elapse(1)
      for (const frame of peer.fromCore.tryReceiveAll()) bytes += frame.length
    }
    expect(bytes).toSatisfy((sum: number) => sum > 1_000_000 && sum < 2_500_000)
  })
})
