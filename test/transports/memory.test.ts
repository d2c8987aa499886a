import { beforeEach, expect, test } from 'vitest'
import { handleConnector, memoryPipe, type TransportFactory } from 'ysync-connector'
import { decode } from '../../src/protocol/codec.js'
import { client, DOC, elapse, fakeTime } from '../support/peers.js'

beforeEach(fakeTime)

const open = (factory: TransportFactory) => factory({ docId: DOC, signal: new AbortController().signal })

test.each([0, 1])('syncs when end %i connects first', async (first) => {
  const [ann, bob, ends] = [client(), client(), memoryPipe()]
  ann.type('a')
  ann.connect(ends[first]!)
  await elapse(1000)
  bob.connect(ends[1 - first]!)
  await elapse()
  expect(bob.read()).toBe('a')
})

test('carries encoded frames, none larger than maxFrameBytes', async () => {
  const [left, right] = memoryPipe({ maxFrameBytes: 256 })
  const ann = client()
  ann.type('x'.repeat(1000))
  ann.connect(left)
  const { localSender, remoteReceiver } = await open(right)
  await elapse()
  // Its own greeting, sent back, is that of a ysync peer which has nothing.
  const [hello] = remoteReceiver.tryReceiveAll() as Uint8Array[]
  for (const frame of [hello!, Uint8Array.of(0, 0, 1, 0)]) localSender.trySend(frame)
  await elapse()
  const frames = remoteReceiver.tryReceiveAll() as Uint8Array[]
  expect(frames.flatMap(decode).filter(({ type }) => type === 'chunk').length).toBeGreaterThan(3)
  expect(Math.max(...frames.map(({ length }) => length))).toBeLessThanOrEqual(256)
})

test('holds as many frames as its capacity', async () => {
  const { localSender } = await open(memoryPipe({ capacity: 2 })[0])
  expect([1, 2, 3].map((byte) => localSender.trySend(Uint8Array.of(byte)))).toEqual([true, true, false])
})

test('of capacity 1 loses nothing of a burst from both ends', async () => {
  const [ann, bob, [left, right]] = [client(), client(), memoryPipe({ capacity: 1 })]
  const connections = [ann.connect(left), bob.connect(right)]
  for (let key = 0; key < 200; key++) {
    for (const peer of [ann, bob]) peer.type('x')
    await Promise.resolve()
  }
  await elapse()
  expect([ann.text.length, bob.text.length, ...connections.map(({ pending }) => pending)]).toEqual([
    400, 400, 0, 0,
  ])
})

test('ends the other end when one closes', async () => {
  const [left, right] = memoryPipe()
  const [near, far] = [client().connect(left), client().connect(right)]
  await elapse()
  near.close()
  expect(await far.closed).toMatchObject({ code: 'disconnected', retryable: true })
})

test('joins a waiting end to a new connection at the other', async () => {
  const [ann, bob, [left, right]] = [client(), client(), memoryPipe()]
  const first = ann.connect(left)
  bob.connect(right, { reconnect: true })
  await elapse()
  first.close()
  ann.type('again')
  await elapse(100_000)
  ann.connect(left)
  await elapse(11_000)
  expect(bob.read()).toBe('again')
})

test.each([
  ['the same', ['a', 'b', 'c']],
  ['another', ['c', 'a', 'b']],
])('keeps documents apart when the second end opens them in %s order', async (_, order) => {
  const [ann, bob, [left, right]] = [client(), client(), memoryPipe()]
  for (const id of ['a', 'b', 'c']) {
    ann.ctx.open(id).doc.getText().insert(0, id)
    handleConnector(ann.ctx, id, left)
  }
  for (const id of ['stranger', ...order]) handleConnector(bob.ctx, id, right)
  await elapse()
  expect(['stranger', ...order].map((id) => bob.ctx.open(id).doc.getText().toJSON())).toEqual(['', ...order])
})

test('lets an end that names no document, such as a server, take any', async () => {
  const [left, right] = memoryPipe()
  const near = await open(left)
  const far = await right({ docId: '', signal: new AbortController().signal })
  near.localSender.trySend(Uint8Array.of(1))
  expect(far.remoteReceiver.tryReceiveAll()).toEqual([Uint8Array.of(1)])
})
