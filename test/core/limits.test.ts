import { beforeEach, describe, expect, test } from 'vitest'
import * as Y from 'yjs'
import { handleConnector, type Limits, type Progress } from 'ysync-connector'
import type { PresenceEntry } from '../../src/protocol/messages.js'
import { encode } from '../../src/protocol/codec.js'
import { lineTo, lineToStock } from '../support/line.js'
import { client, DOC, elapse, fakeTime, join, ofType, rawPeer, server, watch } from '../support/peers.js'

beforeEach(fakeTime)

const KiB = 1024
const MiB = 1024 * KiB
const MB = 1_000_000

/** A server with a sound client, Bob, and a hand-driven one. */
async function room(limits: Partial<Limits> = {}, capacity?: number) {
  const [hub, bob, raw] = [server({ limits }), client(), rawPeer({ role: 'accepted' }, capacity)]
  const [sound] = join(bob, hub)
  const connection = handleConnector(hub.ctx, DOC, raw.factory)
  raw.handshake()
  await elapse()
  /** The raw peer's fate, once it is seen that Bob has not shared it. */
  const outcome = async () => {
    const closed = watch(connection.closed.then(({ code }) => code))
    await elapse()
    expect(sound.status).toBe('synced')
    return closed.state === 'waiting' ? 'taken' : closed.state
  }
  return { hub, bob, raw, connection, outcome }
}

const entries = (count: number, first = 0): PresenceEntry[] =>
  Array.from({ length: count }, (_, index) => ({ clientId: first + index, clock: 1, state: '{}' }))

const AT_AND_PAST = [
  [0, 'taken'],
  [1, 'limit-exceeded'],
] as const

describe.each(AT_AND_PAST)('%i past the limit is %s:', (over, expected) => {
  test('maxMessageBytes', async () => {
    const { raw, outcome } = await room({ maxMessageBytes: 100 })
    raw.send({ type: 'stateless', payload: 'x'.repeat(98 + over) })
    expect(await outcome()).toBe(expected)
  })

  test('maxMessageBytes, 128 MiB by default, at the first chunk', async () => {
    const { raw, outcome } = await room()
    raw.hello()
    raw.send({ type: 'chunk', id: 0, total: 128 * MiB + over, offset: 0, bytes: Uint8Array.of(0) })
    expect(await outcome()).toBe(expected)
  })

  test('maxPresenceBytes, 64 KiB by default, counted in bytes', async () => {
    const { raw, outcome } = await room()
    const state = JSON.stringify('é'.repeat(32 * KiB - 1) + 'x'.repeat(over))
    raw.send({ type: 'presence', entries: [{ clientId: 1, clock: 1, state }] })
    expect(await outcome()).toBe(expected)
  })

  test('maxPresenceEntries, over several messages and not counting renewals', async () => {
    const { raw, outcome } = await room({ maxPresenceEntries: 10 })
    raw.send({ type: 'presence', entries: entries(6) })
    raw.send({ type: 'presence', entries: entries(6).map((entry) => ({ ...entry, clock: 2 })) })
    raw.send({ type: 'presence', entries: entries(4 + over, 6) })
    expect(await outcome()).toBe(expected)
  })

  test('maxPresenceEntries, counting those that left in the last 30 s', async () => {
    const { raw, outcome } = await room({ maxPresenceEntries: 10, timeoutMs: 60_000 })
    const comeAndGo = (list: PresenceEntry[]) => {
      for (const entry of list) {
        for (const state of ['{}', 'null']) raw.send({ type: 'presence', entries: [{ ...entry, state }] })
      }
    }
    comeAndGo(entries(10, 100))
    await elapse(32_000)
    comeAndGo(entries(10 + over))
    expect(await outcome()).toBe(expected)
  })

  test('maxPresenceEntries, 1,000 by default', async () => {
    const { raw, outcome } = await room()
    raw.send({ type: 'presence', entries: entries(1000 + over) })
    expect(await outcome()).toBe(expected)
  })
})

test.each([
  [1024, 'taken'],
  [1025, 'invalid-frame'],
])('a frame of %i messages is %s', async (count, expected) => {
  const { raw, connection, outcome } = await room()
  let heard = 0
  connection.on('stateless', () => heard++)
  raw.sendFrame(Buffer.concat(Array(count).fill(encode({ type: 'stateless', payload: 'x' }))))
  expect([await outcome(), heard]).toEqual([expected, expected === 'taken' ? count : 0])
})

describe('a crowd of presence entries', () => {
  test.each([1000, 10_000])('%i from one reader disconnect no other client', async (count) => {
    const [hub, bob, raw] = [server(), client(), rawPeer({ role: 'accepted' })]
    const ann = client()
    ann.awareness.setLocalState({ name: 'ann' })
    const connections = [ann, bob].map((peer) => peer.connect(lineTo(hub).factory, { reconnect: false }))
    handleConnector(hub.ctx, DOC, raw.factory, { peerAccess: 'read' })
    raw.handshake()
    await elapse()
    raw.send({ type: 'presence', entries: entries(count, 1) })
    await elapse(1000)
    expect([connections.map(({ status }) => status), bob.codes()]).toEqual([['synced', 'synced'], []])
    expect([...bob.awareness.getStates().keys()].filter((id) => id <= count)).toHaveLength(
      count === 1000 ? count : 0,
    )
    expect(bob.names()).toEqual(['ann'])
  })

  test('a link that dialled takes ten times the limit, drops the rest, and follows those that it has', async () => {
    const [bob, raw] = [client({ limits: { maxPresenceEntries: 3 } }), rawPeer({ role: 'dialled' })]
    const connection = bob.connect(raw.factory)
    raw.handshake()
    raw.send({ type: 'presence', entries: entries(50).map((entry) => ({ ...entry, state: '{"name":"a"}' })) })
    raw.send({ type: 'presence', entries: [{ clientId: 0, clock: 2, state: '{"name":"b"}' }] })
    await elapse()
    expect([connection.status, bob.names()]).toEqual(['synced', [...Array(29).fill('a'), 'b']])
  })
})

describe('a reader that stalls', () => {
  test('while 400 values of 1 MB overwrite one key costs little, delays nobody, and catches up', async () => {
    const { hub, bob, raw, connection } = await room()
    const ann = client()
    join(ann, hub)
    let mostHeld = 0
    for (let round = 1; round <= 400; round++) {
      ann.doc.getMap('map').set('key', new Uint8Array(MB).fill(round, 0, 1))
      await elapse(20)
      expect(bob.doc.getMap<Uint8Array>('map').get('key')![0]).toBe(round % 256)
      mostHeld = Math.max(mostHeld, raw.localSender.queuedBytes)
    }
    expect(mostHeld).toBeLessThan(3 * MB)

    const updates = raw.takeOf('update')
    await elapse()
    updates.push(...raw.takeOf('update'))
    const late = new Y.Doc()
    for (const { update } of updates) Y.applyUpdate(late, update)
    expect(late.getMap<Uint8Array>('map').get('key')![0]).toBe(400 % 256)
    expect(updates.reduce((bytes, { update }) => bytes + update.length, 0)).toBeLessThan(4 * MB)
    expect(connection.status).toBe('synced')
  }, 180_000)

  test('with a full queue gets one diff, with deletions and presence, when it drains', async () => {
    const { bob, raw } = await room({}, 5)
    bob.awareness.setLocalState({ name: 'bob' })
    for (let key = 0; key < 50; key++) {
      bob.type('x')
      await elapse()
    }
    bob.text.delete(0, 1)
    bob.awareness.setLocalState(null)
    await elapse()
    const early = raw.take()
    await elapse()
    const late = raw.take()
    const doc = new Y.Doc()
    for (const { update } of ofType([...early, ...late], 'update')) Y.applyUpdate(doc, update)
    expect([early.length, doc.getText('body').length]).toEqual([5, 49])
    expect(late).toMatchObject([{ type: 'update' }, { type: 'presence', entries: [{ state: 'null' }] }])
  })

  test('and keeps asking is dropped past maxBufferedBytes, and may return', async () => {
    const { bob, raw, connection, outcome } = await room({ maxBufferedBytes: 100 * KiB })
    bob.type('x'.repeat(20 * KiB))
    await elapse()
    for (let asked = 0; asked < 100; asked++) raw.send({ type: 'step1', stateVector: Uint8Array.of(0) })
    expect(await outcome()).toBe('buffer-overflow')
    expect((await connection.closed).retryable).toBe(true)
    expect(raw.localSender.queuedBytes).toBeLessThan(150 * KiB)
  })
})

test('a document larger than maxBufferedBytes still reaches a reader', async () => {
  const [ann, bob] = [client({ limits: { maxBufferedBytes: 10 * KiB } }), client()]
  ann.type('x'.repeat(MB))
  const flushed = watch(join(ann, bob)[0].flush())
  await elapse()
  expect([bob.text.length, flushed.state]).toEqual([MB, 'received'])
})

describe('5 MB on a link that takes 64 KiB frames', () => {
  const facts = { maxFrameBytes: 64 * KiB }
  const upload = (hub: ReturnType<typeof server>) => {
    const [ann, line] = [client(), lineTo(hub, {}, facts)]
    ann.doc.getMap('map').set('key', new Uint8Array(5 * MB).fill(7))
    line.frameMs = 10
    return { ann, line, connection: ann.connect(line.factory) }
  }

  test('arrives though the link is cut halfway', async () => {
    const hub = client()
    const { line, connection } = upload(hub)
    const flushed = watch(connection.flush())
    await elapse(400)
    expect(ofType(line.log.up, 'chunk').length).toBeGreaterThan(30)
    expect(hub.doc.getMap('map').size).toBe(0)
    line.cut()
    await elapse(3000)
    expect([flushed.state, line.requests.length]).toEqual(['received', 2])
    expect(Buffer.alloc(5 * MB, 7).equals(hub.doc.getMap<Uint8Array>('map').get('key')!)).toBe(true)
  })

  test('shows its progress at both ends', async () => {
    const { line, connection } = upload(server())
    const seen: Progress[] = []
    for (const end of [connection, ...line.accepted]) end.on('progress', (each) => seen.push(each))
    await elapse(3000)
    for (const direction of ['send', 'receive']) {
      const bytes = seen.filter((each) => each.direction === direction).map((each) => each.bytes)
      expect(bytes.length).toBeGreaterThan(70)
      expect(bytes).toEqual(bytes.toSorted((a, b) => a - b))
      expect(bytes.at(-1)).toBe(seen[0]!.totalBytes)
    }
  })

  test('past maxMessageBytes gives one final error and no retry loop', async () => {
    const { ann, line, connection } = upload(server({ limits: { maxMessageBytes: MB } }))
    await elapse(15_000)
    expect([ann.codes(), connection.status, line.requests.length]).toEqual([['limit-exceeded'], 'closed', 1])
    expect(ofType(line.log.up, 'chunk'), 'nothing is uploaded in vain').toEqual([])
  })

  test('is a final error if the peer takes no chunks', async () => {
    const [ann, raw] = [client(), rawPeer(facts)]
    ann.type('x'.repeat(5 * MB))
    const connection = ann.connect(raw.factory)
    raw.handshake()
    expect(await connection.closed).toMatchObject({ code: 'limit-exceeded', retryable: false })
  })
})

test('a largest frame under 256 bytes is refused', async () => {
  const connection = client().connect(rawPeer({ maxFrameBytes: 255 }).factory)
  expect(await connection.closed).toMatchObject({ code: 'invalid-argument' })
})

describe('timeoutMs', () => {
  test.each(['up', 'down'])('does not cut a first sync %s that takes three times as long', async (way) => {
    const [ann, hub] = [client(), client()]
    const [from, to] = way === 'up' ? [ann, hub] : [hub, ann]
    const line = lineTo(hub)
    from.type('x'.repeat(90 * 64 * KiB))
    line.frameMs = 1000
    const connection = ann.connect(line.factory)
    await elapse(90_000)
    expect(to.text.length).toBe(0)
    await elapse(60_000)
    expect([to.text.length, line.requests.length, connection.status]).toEqual([from.text.length, 1, 'synced'])
    expect(ofType(line.drain(), 'chunk').length, 'it is sent once').toBeLessThan(100)
  })

  test("does not cut a stock server's one long frame that takes three times as long", async () => {
    const [ann, raw] = [client(), rawPeer({ role: 'dialled' })]
    const connection = ann.connect(raw.factory)
    raw.send({ type: 'step1', stateVector: Uint8Array.of(0) })
    await elapse(90_000)
    raw.send({ type: 'step2', update: Uint8Array.of(0, 0) })
    await elapse()
    expect(connection.status).toBe('synced')
  })

  describe.each([
    ['ysync', () => lineTo(server())],
    ['stock', () => lineToStock()],
  ])('with a %s peer', (_, makeLine) => {
    test('ends a link that has died, in about that time', async () => {
      const [ann, line] = [client(), makeLine()]
      ann.connect(line.factory)
      await elapse()
      line.loses = () => true
      await elapse(25_000)
      expect(ann.codes()).toEqual([])
      await elapse(7000)
      expect([ann.codes(), line.requests.length]).toEqual([['timeout'], 2])
    })

    test('leaves a quiet link alone', async () => {
      const line = makeLine()
      client().connect(line.factory)
      await elapse(600_000)
      expect(line.requests).toHaveLength(1)
    })
  })

  test('ends a link whose peer never speaks', async () => {
    const closed = watch(client().connect(rawPeer().factory).closed)
    await elapse(32_000)
    expect(closed.state).toMatchObject({ code: 'timeout', retryable: true })
  })

  test('may differ between the two ends', async () => {
    const line = lineTo(server({ limits: { timeoutMs: 1000 } }))
    client({ limits: { timeoutMs: Infinity } }).connect(line.factory)
    await elapse(120_000)
    expect(line.requests).toHaveLength(1)
  })

  test.each([30_000, 600_000])(
    'of %i still sends a quiet stock client a frame every 15 s',
    async (timeoutMs) => {
      const raw = rawPeer({ role: 'accepted', ping: async () => {} })
      const connection = handleConnector(server({ limits: { timeoutMs } }).ctx, DOC, raw.factory)
      raw.handshake()
      await elapse()
      raw.take()
      for (let round = 0; round < 10; round++) {
        await elapse(15_000)
        expect(raw.take()).toContainEqual({ type: 'presence', entries: [] })
      }
      expect(connection.status).toBe('synced')
    },
  )
})
