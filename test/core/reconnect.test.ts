import { beforeEach, describe, expect, test, vi } from 'vitest'
import { SyncError } from 'ysync-connector'
import type { Transport, TransportFactory } from 'ysync-connector'
import { lineTo } from '../support/line.js'
import { client, DOC, elapse, fakeTime, rawPeer, server, watch, type RawPeer } from '../support/peers.js'

beforeEach(fakeTime)

const never = () => new Promise<never>(() => {})
const gaps = (times: number[]) => times.slice(1).map((time, index) => time - times[index]!)

/** A factory that gives each attempt a new hand-driven peer. */
function redialling(onDial: (raw: RawPeer) => void = () => {}) {
  const raws: RawPeer[] = []
  const times: number[] = []
  const factory: TransportFactory = (request) => {
    const raw = rawPeer()
    raws.push(raw)
    times.push(performance.now())
    onDial(raw)
    return raw.factory(request)
  }
  return { raws, times, factory: Object.assign(factory, { reconnect: true }) }
}

describe('a server that accepts and at once closes', () => {
  test('is dialled at growing delays, up to the longest', async () => {
    const { factory, times } = redialling((raw) => raw.close())
    client().connect(factory, { reconnect: { minDelayMs: 100, maxDelayMs: 3200 } })
    await elapse(20_000)
    expect(times.length).toBeGreaterThan(8)
    gaps(times).forEach((gap, failures) => {
      const full = Math.min(100 * 2 ** failures, 3200)
      expect(gap).toBeGreaterThan(full / 2)
      expect(gap).toBeLessThanOrEqual(full)
    })
  })

  test('does not get a crowd back all at once', async () => {
    const crowd = Array.from({ length: 20 }, () => redialling((raw) => raw.close()))
    for (const { factory } of crowd) client().connect(factory, { reconnect: { minDelayMs: 5000 } })
    await elapse(5000)
    expect(new Set(crowd.map(({ times }) => times[1])).size).toBeGreaterThan(10)
  })

  test('gets short delays again only after a completed sync', async () => {
    let syncs = false
    const { factory, times, raws } = redialling((raw) => (syncs ? raw.handshake() : raw.close()))
    const connection = client().connect(factory)
    await elapse(30_000)
    expect(gaps(times).at(-1)).toBeGreaterThan(5000)
    syncs = true
    await elapse(10_000)
    expect(connection.status).toBe('synced')
    const dials = raws.length
    raws.at(-1)!.close()
    await elapse(200)
    expect(raws.length).toBe(dials + 1)
  })
})

test('a server that answers, then drops the link at each upload, is dialled at growing delays', async () => {
  const [ann, line] = [client(), lineTo(server())]
  ann.type('more than a proxy lets through')
  line.frameMs = 1
  line.loses = (way, { type }) => {
    const isUpload = way === 'up' && type === 'step2'
    if (isUpload) setTimeout(() => line.cut(), 20)
    return isUpload
  }
  const connection = ann.connect(line.factory)
  await elapse(30_000)
  expect(connection.pending).toBe(1)
  expect(line.requests.length).toBeLessThan(15)
})

describe('refusals', () => {
  test('a permanent one gives one typed error and no more attempts', async () => {
    const { factory, raws } = redialling((raw) => raw.close(new SyncError('unauthorized', 'No')))
    const ann = client()
    const connection = ann.connect(factory)
    const waits = [watch(connection.whenSynced()), watch(connection.flush())]
    await elapse(120_000)
    expect(raws).toHaveLength(1)
    expect(ann.codes()).toEqual(['unauthorized'])
    expect(await connection.closed).toMatchObject({ code: 'unauthorized', retryable: false })
    expect(waits.map(({ state }) => state)).toEqual(['rejected: unauthorized', 'rejected: unauthorized'])
  })

  test('a temporary one is retried', async () => {
    const line = lineTo(server())
    const connection = client().connect(line.factory)
    await elapse()
    line.accepted[0]!.close(new SyncError('refused', 'Busy', { retryable: true }))
    await elapse(1000)
    expect([line.requests.length, connection.status]).toEqual([2, 'synced'])
  })

  test("a ysync peer's reason crosses a medium that has no close codes", async () => {
    const line = lineTo(server())
    const connection = client().connect(line.factory)
    await elapse()
    line.accepted[0]!.close(new SyncError('unauthorized', 'Your seat was taken'))
    await elapse(60_000)
    expect(await connection.closed).toMatchObject({
      code: 'unauthorized',
      message: expect.stringContaining('Your seat was taken'),
    })
    expect(line.requests).toHaveLength(1)
  })

  test("a peer's plain close() is no refusal", async () => {
    const line = lineTo(server())
    const ann = client()
    const connection = ann.connect(line.factory)
    await elapse()
    line.accepted[0]!.close()
    await elapse(1000)
    expect([line.requests.length, connection.status, ann.errors]).toEqual([2, 'synced', []])
  })

  test('a reason that quotes foreign code is not shown to the peer', async () => {
    const line = lineTo(server())
    const connection = client().connect(line.factory)
    await elapse()
    line.accepted[0]!.close(new SyncError('refused', 'secret', { cause: new Error('secret') }))
    expect((await connection.closed).message).not.toContain('secret')
  })

  test('a code from a later release reads as refused', async () => {
    const raw = rawPeer()
    const connection = client().connect(raw.factory)
    raw.hello()
    raw.send({ type: 'close', code: 'constructor', message: 'x'.repeat(10_000), retryable: false })
    const reason = await connection.closed
    expect(reason.code).toBe('refused')
    expect(reason.message.length).toBeLessThan(500)
  })
})

describe('the factory', () => {
  test.each([
    { says: undefined, reconnect: undefined, isRetried: false },
    { says: true, reconnect: undefined, isRetried: true },
    { says: undefined, reconnect: true, isRetried: true },
    { says: undefined, reconnect: { minDelayMs: 10 }, isRetried: true },
    { says: true, reconnect: false, isRetried: false },
  ])('says $says, the option $reconnect: a failed first dial is retried: $isRetried', async (row) => {
    const dial = vi.fn(() => Promise.reject(new Error('down')))
    const factory = Object.assign(() => dial(), { reconnect: row.says })
    const connection = client().connect(factory, { reconnect: row.reconnect })
    await elapse(1000)
    expect(dial.mock.calls.length > 1).toBe(row.isRetried)
    expect(connection.status).toBe(row.isRetried ? 'offline' : 'closed')
  })

  test('is given the document, a fresh token and a signal that ends with the attempt', async () => {
    const line = lineTo(server())
    let issued = 0
    client().connect(line.factory, { token: async () => `token ${++issued}` })
    await elapse()
    line.cut()
    await elapse(1000)
    expect(line.requests.map(({ docId, token, signal }) => [docId, token, signal.aborted])).toEqual([
      [DOC, 'token 1', true],
      [DOC, 'token 2', false],
    ])
  })

  test('is called again when a dial hangs', async () => {
    const dial = vi.fn(never)
    const ann = client()
    ann.connect(dial, { reconnect: true })
    await elapse(33_000)
    expect([dial.mock.calls.length, ann.codes()]).toEqual([2, ['timeout']])
  })

  test('that answers after its attempt has ended has its transport closed, and the new one stays', async () => {
    const [late, line] = [rawPeer(), lineTo(server())]
    let answer: (() => void) | undefined
    const factory: TransportFactory = (request) =>
      answer
        ? line.factory(request)
        : new Promise((resolve) => (answer = () => resolve(late.factory(request))))
    const connection = client().connect(factory, { reconnect: true })
    await elapse(33_000)
    answer!()
    await elapse()
    expect(await late.localSender.send(Uint8Array.of(0))).toBe(false)
    expect([connection.status, late.take()]).toEqual(['synced', []])
  })

  test.each([undefined, {}, { localSender: {}, remoteReceiver: {} }])('may not return %j', async (value) => {
    const connection = client().connect(() => value as Transport, { reconnect: true })
    expect(await connection.closed).toMatchObject({ code: 'invalid-argument' })
  })
})

test('an old transport that reports its close late leaves the new one untouched', async () => {
  const { factory, raws } = redialling((raw) => raw.handshake())
  const ann = client({ limits: { timeoutMs: 3000 } })
  const connection = ann.connect(factory)
  await elapse(4000)
  expect([raws.length, connection.status]).toEqual([2, 'synced'])
  const onStatus = vi.fn()
  connection.on('status', onStatus)
  raws[0]!.close(new SyncError('unauthorized', 'Late'))
  raws[0]!.fromCore.close()
  await elapse(500)
  expect(onStatus).not.toHaveBeenCalled()
  expect([raws.length, ann.codes()]).toEqual([2, ['timeout']])
})

test('the status goes through each step of a reconnect, and whenSynced() waits for the next handshake', async () => {
  const line = lineTo(server())
  const connection = client().connect(line.factory)
  const seen: string[] = [connection.status]
  connection.on('status', (status) => seen.push(status))
  connection.on('synced', () => seen.push('(event)'))
  await elapse()
  line.cut()
  await elapse()
  const again = watch(connection.whenSynced())
  await elapse(10)
  expect([again.state, connection.synced]).toEqual(['waiting', false])
  await elapse(300)
  expect(again.state).toBe('done')
  connection.close()
  const handshake = ['connecting', 'syncing', 'synced', '(event)']
  expect(seen).toEqual([...handshake, 'offline', ...handshake, 'closed'])
})

test('a server that restarts with nothing gets the document back', async () => {
  const [ann, hub] = [client(), server()]
  const line = lineTo(hub)
  ann.type('kept')
  await ann.connect(line.factory).flush()
  await hub.ctx.close()
  const restarted = client()
  hub.ctx = restarted.ctx
  await elapse(1000)
  expect(restarted.read()).toBe('kept')
})
