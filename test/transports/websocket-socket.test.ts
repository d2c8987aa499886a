import { once } from 'node:events'
import { describe, expect, test, vi } from 'vitest'
import { WebSocket, type ClientOptions } from 'ws'
import * as Y from 'yjs'
import { SyncError, webSocketConnector, type WebSocketLike } from 'ysync-connector'
import { decode, encode } from '../../src/protocol/codec.js'
import { author, client, DOC, elapse, fakeTime, ofType, socketServer, updateOf } from '../support/peers.js'

const MiB = 1024 * 1024
const STEP_1 = encode({ type: 'step1', stateVector: Uint8Array.of(0) })
const typed = (words: string) =>
  encode({ type: 'update', update: updateOf(author(1), (t) => t.insert(0, words)) })
const transportOf = (socket: WebSocketLike) =>
  webSocketConnector(socket)({ docId: DOC, signal: new AbortController().signal })

/** Both ends of a real socket. */
async function socketPair(options?: ClientOptions) {
  const { url, wss } = await socketServer(() => {})
  const dialled = new WebSocket(url, options)
  const [[accepted]] = await Promise.all([once(wss, 'connection'), once(dialled, 'open')])
  return { dialled, accepted: accepted as WebSocket }
}

describe('a socket from ws', () => {
  test.each(['nodebuffer', 'arraybuffer', 'fragments'] as const)('syncs with binaryType %s', async (type) => {
    const [ann, bob, { dialled, accepted }] = [client(), client(), await socketPair()]
    accepted.binaryType = type
    ann.type('a')
    bob.connect(webSocketConnector(accepted))
    await ann.connect(webSocketConnector(dialled)).flush()
    expect(bob.read()).toBe('a')
  })

  test('may still be opening', async () => {
    const [ann, bob] = [client(), client()]
    const { url } = await socketServer((socket) => bob.connect(webSocketConnector(socket)))
    bob.type('b')
    await ann.connect(webSocketConnector(new WebSocket(url))).whenSynced()
    expect(ann.read()).toBe('b')
  })

  test('keeps the frames that come before handleConnector, even if it has closed since', async () => {
    const [bob, { dialled, accepted }] = [client(), await socketPair()]
    const factory = webSocketConnector(accepted)
    dialled.send(typed('early'))
    dialled.close()
    await once(accepted, 'close')
    expect([(await bob.connect(factory).closed).code, bob.read()]).toEqual(['disconnected', 'early'])
  })

  test('that its owner paused while checking access is read', async () => {
    const [ann, bob, { dialled, accepted }] = [client(), client(), await socketPair()]
    accepted.pause()
    ann.type('a')
    const flushed = ann.connect(webSocketConnector(dialled)).flush({ signal: AbortSignal.timeout(5000) })
    bob.connect(webSocketConnector(accepted))
    await flushed
    expect(bob.read()).toBe('a')
  })

  test('is closed by a connection whose signal had already aborted', async () => {
    const { dialled, accepted } = await socketPair()
    client().connect(webSocketConnector(accepted), { signal: AbortSignal.abort() })
    await expect.poll(() => dialled.readyState, { timeout: 5000 }).toBe(WebSocket.CLOSED)
  })

  test('serves one attempt only', async () => {
    const { dialled, accepted } = await socketPair()
    const connection = client().connect(webSocketConnector(dialled), { reconnect: { minDelayMs: 1 } })
    accepted.terminate()
    expect(await connection.closed).toMatchObject({ code: 'invalid-argument' })
  })

  test('skips text, also ahead of every frame', async () => {
    const [bob, { dialled, accepted }] = [client(), await socketPair()]
    bob.connect(webSocketConnector(accepted))
    for (const message of ['ping', STEP_1, '', typed('a')]) dialled.send(message)
    await expect.poll(bob.read).toBe('a')
    expect([bob.errors, dialled.readyState]).toEqual([[], WebSocket.OPEN])
  })

  test('is paused while its frames go unread, and loses none', async () => {
    const { dialled, accepted } = await socketPair()
    const { remoteReceiver } = await transportOf(accepted)
    for (let index = 0; index < 200; index++) dialled.send(new Uint8Array(100_000).fill(index))
    await expect.poll(() => accepted.isPaused).toBe(true)
    const frames = remoteReceiver.tryReceiveAll()
    expect(frames.length).toBeLessThan(30)
    while (frames.length < 200) frames.push(...(await remoteReceiver.receiveAll()))
    expect(frames.map((frame) => (frame as Uint8Array)[0])).toEqual([...Array(200).keys()])
  })

  test('whose reader stalls holds little, and the reader catches up', async () => {
    const [hub, ann, { dialled, accepted }] = [client(), client(), await socketPair()]
    const serving = hub.connect(webSocketConnector(accepted))
    await ann.connect(webSocketConnector(dialled)).flush()
    dialled.pause()
    for (let round = 1; round <= 60; round++) {
      hub.doc.getMap('map').set('key', new Uint8Array(MiB).fill(round))
      await new Promise((resolve) => setImmediate(resolve))
      expect(accepted.bufferedAmount).toBeLessThan(4 * MiB)
    }
    dialled.resume()
    await serving.flush()
    expect(ann.doc.getMap<Uint8Array>('map').get('key')![0]).toBe(60)
  })

  test("lets a stock client's one long upload take three times the time-out", async () => {
    // A pong cannot overtake a frame that is under way.
    const [hub, { dialled, accepted }] = [
      client({ limits: { timeoutMs: 900 } }),
      await socketPair({ autoPong: false }),
    ]
    const connection = hub.connect(webSocketConnector(accepted))
    const update = updateOf(author(1), (text) => text.insert(0, 'x'.repeat(120)))
    const rest = [...encode({ type: 'step2', update })]
    dialled.send(STEP_1)
    const trickle = setInterval(
      () => rest.length && dialled.send(Uint8Array.of(rest.shift()!), { fin: !rest.length }),
      20,
    )
    await connection.whenSynced().finally(() => clearInterval(trickle))
    expect(hub.text.length).toBe(120)
  })

  test('keeps a silent client that answers pings, and drops one that does not', async () => {
    const [hub, { dialled, accepted }] = [client({ limits: { timeoutMs: 900 } }), await socketPair()]
    const connection = hub.connect(webSocketConnector(accepted))
    for (let pings = 0; pings < 3; pings++) await once(dialled, 'ping')
    expect(connection.status).toBe('syncing')
    dialled.pause()
    expect(await connection.closed).toMatchObject({ code: 'timeout' })
    await expect.poll(() => accepted.readyState).toBe(WebSocket.CLOSED)
  })
})

/** A browser's socket, driven by hand. */
class WebSocketStandIn extends EventTarget {
  readonly url = 'ws://server/notes'
  readonly sent: Uint8Array[] = []
  readyState = 0
  bufferedAmount = 0
  binaryType = 'blob'

  readonly close = vi.fn((code = 1000) => {
    if (code !== 1000 && code < 3000) throw new DOMException('Bad close code', 'InvalidAccessError')
    this.readyState = 2
  })

  send(frame: Uint8Array) {
    this.sent.push(frame)
    this.bufferedAmount += frame.length
  }

  fire(type: string, readyState: number, fields = {}) {
    this.readyState = readyState
    this.dispatchEvent(Object.assign(new Event(type), fields))
  }

  receive(frame: Uint8Array) {
    this.fire('message', 1, { data: frame.slice().buffer })
  }
}

describe('a WHATWG socket', () => {
  async function connected() {
    fakeTime()
    const [ann, socket] = [client(), new WebSocketStandIn()]
    const connection = ann.connect(webSocketConnector(socket))
    await elapse()
    expect(socket.sent).toEqual([])
    socket.fire('open', 1)
    socket.receive(STEP_1)
    await elapse()
    return { ann, socket, connection }
  }

  test('is written to once open, and read as ArrayBuffers', async () => {
    const { ann, socket } = await connected()
    socket.receive(typed('a'))
    await elapse()
    expect([ann.read(), socket.binaryType]).toEqual(['a', 'arraybuffer'])
    expect(socket.sent.flatMap(decode).map(({ type }) => type)).toEqual(['hello', 'step1', 'step2'])
  })

  test('skips text', async () => {
    const { ann, socket } = await connected()
    socket.fire('message', 1, { data: 'ping' })
    socket.receive(typed('a'))
    await elapse()
    expect([ann.read(), ann.errors]).toEqual(['a', []])
  })

  test('is written to though it has no bufferedAmount', async () => {
    const { ann, socket } = await connected()
    Object.defineProperty(socket, 'bufferedAmount', { get() {}, set() {} })
    ann.type('a')
    await elapse()
    expect(ofType(socket.sent.flatMap(decode), 'update')).toHaveLength(1)
  })

  test('is sent nothing more while bufferedAmount is high, and the rest when it falls', async () => {
    const { ann, socket } = await connected()
    for (let round = 1; round <= 20; round++) {
      ann.doc.getMap('map').set('key', new Uint8Array(MiB).fill(round))
      await elapse()
    }
    expect(socket.bufferedAmount).toBeLessThan(3 * MiB)
    for (let round = 0; round < 3; round++) {
      socket.bufferedAmount = 0
      await elapse(200)
    }
    const doc = new Y.Doc()
    for (const { update } of ofType(socket.sent.flatMap(decode), 'update')) Y.applyUpdate(doc, update)
    expect(doc.getMap<Uint8Array>('map').get('key')![0]).toBe(20)
  })

  test.each([
    ['timeout', 1000],
    ['shutting-down', 1000],
    ['unauthorized', 4403],
  ] as const)('is closed for %s with %i, a code that it may send, even when full', async (code, status) => {
    const { ann, socket, connection } = await connected()
    ann.type('x'.repeat(2 * MiB))
    await elapse()
    connection.close(new SyncError(code, 'Reason'))
    await ann.ctx.close()
    await elapse(0)
    expect([socket.close.mock.calls, vi.getTimerCount()]).toEqual([[[status, code]], 0])
  })

  test('that fails to open gives a retryable error', async () => {
    const socket = new WebSocketStandIn()
    const connection = client().connect(webSocketConnector(socket))
    socket.fire('error', 3)
    socket.fire('close', 3, { code: 1006, reason: '' })
    expect(await connection.closed).toMatchObject({ code: 'transport-failed', retryable: true })
  })

  test('cannot be paused, so it closes with a retryable error past 128 MiB unread', async () => {
    const socket = new WebSocketStandIn()
    socket.readyState = 1
    const { remoteReceiver } = await transportOf(socket)
    const data = new ArrayBuffer(MiB)
    for (let count = 0; count < 130; count++) socket.fire('message', 1, { data })
    expect(await remoteReceiver.closed).toMatchObject({ code: 'buffer-overflow', retryable: true })
  })
})
