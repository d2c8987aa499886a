import { once } from 'node:events'
import fc from 'fast-check'
import { describe, expect, test, vi } from 'vitest'
import * as Y from 'yjs'
import { memoryPipe, multiplex, webSocketConnector } from 'ysync-connector'
import { deferred } from '../../src/base/promises.js'
import { encode } from '../../src/protocol/codec.js'
import { encodeControl, encodeName, withName } from '../../src/protocol/hocuspocus.js'
import { dialectOf } from '../../src/server/accept/detect-protocol.js'
import { decodeDocId } from '../../src/server/access/doc-id.js'
import { client, DOC, elapse, fakeTime, rawPeer, socketServer } from '../support/peers.js'
import {
  bare,
  docWith,
  ours,
  PROTOCOLS,
  sample,
  started,
  statusOf,
  STEP_1,
  unstarted,
  stock,
} from './helpers.js'

const MIB = 1024 * 1024
const presence = (clientId: number, state: string) =>
  encode({ type: 'presence', entries: [{ clientId, clock: 1, state }] })

describe('the first frame', () => {
  test('is named for every short name and token length', () => {
    const names = ['', ...Array.from({ length: 95 }, (_, index) => String.fromCharCode(32 + index))]
    for (const name of [...names, ...names.map((last) => `Y${last}`), 'abc', 'x'.repeat(128)]) {
      const payloads = [encode(STEP_1)]
      for (let length = 0; length < 130; length++)
        payloads.push(encodeControl({ type: 'token', token: '1'.repeat(length) }))
      const mistaken = payloads.filter(
        (payload) => dialectOf(withName(encodeName(name), payload)) !== 'named',
      )
      expect(mistaken.length, name).toBe(0)
    }
  })

  test('is plain for any presence, also with a step 1 packed behind it', () => {
    const property = fc.property(fc.nat(2 ** 32 - 1), fc.json(), (clientId, state) => {
      const frame = presence(clientId, state)
      expect([frame, Uint8Array.of(...frame, ...encode(STEP_1))].map(dialectOf)).toEqual(['plain', 'plain'])
    })
    fc.assert(property, { seed: 1, numRuns: 300 })
  })

  test('is not lost when it is presence, as from ELVA', async () => {
    const { url } = await started()
    const other = ours(url)
    const { socket } = await bare(`${url}/${DOC}`)
    socket.send(presence(7, '{"name":"elva"}'))
    await expect.poll(other.names).toEqual(['elva'])
  })

  test('may follow text, which is ignored', async () => {
    const peer = await bare(`${(await started()).url}/${DOC}`)
    peer.socket.send('ping')
    peer.send(STEP_1)
    await expect.poll(peer.types).toContain('step2')
  })

  test.each([
    ['empty', new Uint8Array()],
    ['noise', Uint8Array.of(200, 200, 200)],
  ])('ends only that socket when it is %s', async (_, frame) => {
    const { url } = await started()
    const peer = await bare(`${url}/${DOC}`)
    peer.socket.send(frame)
    expect(await peer.closed).toEqual([4400, 'invalid-frame'])
    await ours(url).connection.whenSynced()
  })
})

describe('a path', () => {
  test.each([
    ['a%20b', 'a b'],
    ['%C3%a9%F0%9F%99%82', 'é🙂'],
    ['100%', '100%'],
    ['100%%20%C3%A9', '100% é'],
    ['%zz%de%20%C3', '%zz%de %C3'],
    ['%2520', '%20'],
    ['%ED%A0%80', '%ED%A0%80'],
    ['a+b', 'a+b'],
  ])('%s names %j', (path, docId) => expect(decodeDocId(path)).toBe(docId))

  test('names whatever was percent-encoded', () => {
    const property = fc.property(
      fc.string({ unit: 'binary' }),
      (id) => decodeDocId(encodeURIComponent(id)) === id,
    )
    fc.assert(property, { seed: 1 })
  })
})

describe('a silent client', () => {
  test('is prompted, and served once it answers', async () => {
    const { url, read } = await started()
    const peer = await bare(`${url}/${DOC}`)
    await expect.poll(peer.messages).toEqual([STEP_1])
    peer.send({ type: 'step2', update: Y.encodeStateAsUpdate(docWith('shy')) }, STEP_1)
    await expect.poll(peer.types).toContain('step2')
    expect(await read()).toBe('shy')
  })

  test('is closed in the end, with a code that lets it return, and nothing was asked or loaded', async () => {
    const authorize = vi.fn()
    const { url, server } = await started({ authorize, limits: { timeoutMs: 200 } })
    const [code] = await (await bare(`${url}/${DOC}`)).closed
    expect([1013, 1006]).toContain(code)
    expect([authorize.mock.calls.length, sample(server.metrics(), 'sockets')]).toEqual([0, 0])
    expect(sample(server.metrics(), 'refusals_total{reason="timeout"}')).toBe(1)
  })
})

describe('limits', () => {
  const overflows = (server) => sample(server.metrics(), 'refusals_total{reason="buffer-overflow"}')

  test.each([
    ['as its first frame', []],
    ['while authorize runs', [encode(STEP_1)]],
    ['under a name', [withName(encodeName(DOC), encodeControl({ type: 'token', token: 'k' }))]],
  ])('a socket is cut long before the end of a large message sent %s', async (_, opening) => {
    const sockets: { bytesRead: number }[] = []
    const { url, server } = await started({
      checks: [({ socket }) => void sockets.push(socket)],
      authorize: () => new Promise(() => {}),
    })
    const peer = await bare(`${url}/${DOC}`)
    for (const frame of [...opening, new Uint8Array(16 * MIB)]) peer.socket.send(frame)
    await peer.closed
    expect(overflows(server)).toBe(1)
    expect(sockets[0].bytesRead).toBeLessThan(1.25 * MIB)
  })

  // Our own client holds a large edit back until it has been greeted.
  test.each(['y-websocket 3', 'Hocuspocus 4'])(
    'a %s client that wrote too much too early returns and delivers it',
    async (kind) => {
      const asked = deferred()
      const authorize = vi
        .fn()
        .mockImplementationOnce(() => new Promise(() => asked.resolve()))
        .mockReturnValue('write')
      const { url, read, server } = await started({ authorize })
      const peer = stock(kind, url)
      await asked.promise
      peer.type('x'.repeat(3 * MIB))
      await expect.poll(async () => [(await read()).length, overflows(server)]).toEqual([3 * MIB, 1])
    },
  )

  test('a socket past maxSockets is answered 503 until another has left', async () => {
    const { url } = await started({ limits: { maxSockets: 1 } })
    const first = await bare(url)
    expect(await statusOf(url)).toBe(503)
    first.socket.close()
    await expect.poll(() => statusOf(url)).toBe(101)
  })

  test('a document past maxDocumentsPerSocket is refused, and the others go on', async () => {
    const { url, server } = await started({ limits: { maxDocumentsPerSocket: 2 } })
    const shared = multiplex(webSocketConnector(url))
    const connections = ['a', 'b', 'c'].map((docId) => client({}, docId).connect(shared))
    expect(await connections[2].closed).toMatchObject({ code: 'limit-exceeded' })
    await Promise.all(connections.slice(0, 2).map((connection) => connection.whenSynced()))
    expect([sample(server.metrics(), 'sockets'), server.connections().length]).toEqual([1, 2])
  })

  test('a message past maxMessageBytes ends its connection for good', async () => {
    const { url } = await started({ limits: { maxMessageBytes: 1000 } })
    const peer = ours(url)
    await peer.connection.whenSynced()
    peer.type('x'.repeat(2000))
    expect(await peer.connection.closed).toMatchObject({ code: 'limit-exceeded' })
  })
})

describe('accept', () => {
  test.each(PROTOCOLS)(
    'serves the %s protocol over any transport, subject to authorize',
    async (protocol) => {
      const { server, read } = unstarted({ authorize: ({ token }) => (token === 'good' ? 'write' : 'deny') })
      const dial = (token: string) => {
        const [near, far] = memoryPipe()
        server.accept(far, protocol === 'plain' ? { docId: DOC, token } : {})
        const peer = client()
        peer.type(token)
        return peer.connect(protocol === 'plain' ? near : multiplex(near), { token })
      }
      expect(await dial('bad').closed).toMatchObject({ code: 'unauthorized' })
      await dial('good').flush()
      expect(await read()).toBe('good')
    },
  )

  test('takes a socket that the host accepted', async () => {
    const { server, read } = unstarted()
    const { url } = await socketServer((socket) => server.accept(webSocketConnector(socket), { docId: DOC }))
    const peer = ours(url)
    peer.type('hello')
    await peer.connection.flush()
    expect(await read()).toBe('hello')
  })

  test('reports a missing docId, a factory that throws, and what is no transport', async () => {
    const { server, errors } = unstarted()
    const peer = rawPeer()
    server.accept(peer.factory)
    peer.handshake()
    expect(await peer.fromCore.closed).toMatchObject({ code: 'invalid-argument' })
    server.accept(() => Promise.reject(new Error('no')))
    await expect.poll(() => errors.map(({ code }) => code)).toEqual(['invalid-argument', 'transport-failed'])
    expect(() => server.accept({} as never)).toThrow('webSocketConnector(socket)')
  })

  test('tells a factory that still waits when the server closes', async () => {
    const { server, errors } = unstarted()
    const aborted = deferred<unknown>()
    server.accept(async ({ signal }) => {
      await once(signal, 'abort')
      aborted.resolve(signal.reason)
      throw signal.reason
    })
    await server.close()
    expect([await aborted.promise, errors]).toMatchObject([{ code: 'shutting-down' }, []])
  })

  test('does not call authorize for a client that waits in a crowd when the server closes', async () => {
    fakeTime()
    const authorize = vi.fn(() => 'write' as const)
    const { server } = unstarted({ authorize })
    const arrive = () => {
      const peer = rawPeer()
      server.accept(peer.factory, { docId: DOC })
      peer.send(STEP_1)
      return peer
    }
    Array.from({ length: 10 }, arrive)
    await elapse(0)
    const late = arrive()
    await elapse(0)
    await server.close()
    expect(await late.fromCore.closed).toMatchObject({ code: 'shutting-down' })
    expect(authorize).toHaveBeenCalledTimes(10)
  })

  test('closes the transport once the server has closed', async () => {
    const { server } = unstarted()
    await server.close()
    const peer = rawPeer()
    server.accept(peer.factory, { docId: DOC })
    expect(await peer.fromCore.closed).toMatchObject({ code: 'shutting-down' })
  })
})
