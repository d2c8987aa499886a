import { getEventListeners } from 'node:events'
import { beforeEach, describe, expect, test } from 'vitest'
import { lineTo, lineToStock, type Line } from '../support/line.js'
import { client, elapse, fakeTime, join, ofType, rawPeer, server, watch } from '../support/peers.js'
import type { Client } from '../support/peers.js'

beforeEach(fakeTime)

type Far = Line & { read(): string }
const PEERS: Record<string, () => Far> = {
  'a ysync peer': () => {
    const far = client()
    return Object.assign(lineTo(far), { read: far.read })
  },
  'a stock peer that echoes': () => lineToStock(),
  'a stock peer that does not echo': () => lineToStock({ echoes: false }),
}
const EDITS: Record<string, [edit: (ann: Client) => void, result: string]> = {
  'inserts and deletes': [(ann) => [ann.type('!'), ann.text.delete(0, 1)], 'ello!'],
  'only deletes': [(ann) => ann.text.delete(0, 1), 'ello'],
}

async function synced(far: Far) {
  const ann = client()
  ann.type('hello')
  const connection = ann.connect(far.factory)
  await elapse(5000)
  expect([far.read(), connection.pending]).toEqual(['hello', 0])
  far.drain()
  return { ann, connection }
}

describe.each(Object.entries(PEERS))('with %s', (_, makeFar) => {
  test('flush() resolves as received once the edits are there, and pending counts them until then', async () => {
    const far = makeFar()
    const { ann, connection } = await synced(far)
    const counts: number[] = []
    connection.on('pending', (count) => counts.push(count))
    ann.type(' a')
    ann.type(' b')
    const atReceipt = watch(connection.flush().then((receipt) => [receipt, far.read(), connection.pending]))
    await elapse()
    expect(atReceipt.state).toEqual(['received', 'hello a b', 0])
    expect(counts).toEqual([1, 2, 0])
  })

  test('flush() with nothing to send resolves', async () => {
    const flushed = watch(client().connect(makeFar().factory).flush())
    await elapse()
    expect(flushed.state).toBe('received')
  })

  test('flush() before the handshake covers earlier edits', async () => {
    const [far, ann] = [makeFar(), client()]
    ann.type('early')
    const flushed = watch(ann.connect(far.factory).flush().then(far.read))
    await elapse()
    expect(flushed.state).toBe('early')
  })

  test('flush() waits across a reconnect', async () => {
    const far = makeFar()
    const { ann, connection } = await synced(far)
    far.isDown = true
    far.cut()
    ann.text.delete(0, 1)
    const flushed = watch(connection.flush().then(far.read))
    await elapse(60_000)
    expect([flushed.state, connection.pending]).toEqual(['waiting', 1])
    far.isDown = false
    await elapse(10_000)
    expect([flushed.state, connection.pending]).toEqual(['ello', 0])
  })

  test('flush() resolves while the user keeps typing on a slow link', async () => {
    const far = makeFar()
    const { ann, connection } = await synced(far)
    far.frameMs = 30
    ann.type('!')
    const flushed = watch(connection.flush())
    for (let key = 0; key < 30; key++) {
      ann.type('x')
      await elapse(50)
    }
    expect(flushed.state).toBe('received')
  })

  describe.each(Object.entries(EDITS))(
    'when the link silently loses traffic and the user %s',
    (_, [edit, result]) => {
      test.each([100, 5000, 100_000])('everything arrives once it returns after %i ms', async (outageMs) => {
        const far = makeFar()
        const { ann, connection } = await synced(far)
        far.loses = () => true
        edit(ann)
        await elapse(outageMs)
        expect(connection.pending).toBeGreaterThan(0)
        far.loses = () => false
        await elapse(60_000)
        expect([far.read(), connection.pending]).toEqual([result, 0])
      })

      test('flush() does not take an answer to a later question for a receipt', async () => {
        const far = makeFar()
        const { ann, connection } = await synced(far)
        far.loses = () => true
        edit(ann)
        await elapse()
        far.loses = () => false
        const flushed = watch(connection.flush().then(far.read))
        await elapse(10_000)
        expect(flushed.state).toBe(result)
      })

      test('a lost handshake answer is not taken for delivered', async () => {
        const far = makeFar()
        const { ann, connection } = await synced(far)
        far.cut()
        await elapse()
        edit(ann)
        let losses = 1
        far.loses = (way, { type }) => way === 'up' && type === 'step2' && losses-- > 0
        const flushed = watch(connection.flush().then(far.read))
        await elapse(60_000)
        expect(flushed.state).toBe(result)
      })
    },
  )
})

describe('a stock peer', () => {
  test('confirms an edit by its echo, at no further cost', async () => {
    const far = lineToStock()
    const { ann, connection } = await synced(far)
    ann.type('!')
    await elapse()
    expect(connection.pending).toBe(0)
    await elapse(3000)
    expect(far.log.up.map(({ type }) => type)).toEqual(['update'])
  })

  test('that does not echo is asked, with nobody in flush()', async () => {
    const far = lineToStock({ echoes: false })
    const { ann, connection } = await synced(far)
    ann.type('!')
    await elapse()
    expect(connection.pending).toBe(1)
    await elapse(3000)
    expect(connection.pending).toBe(0)
    expect(ofType(far.log.up, 'step1')).not.toEqual([])
  })

  test('that denies an edit makes flush() reject, now and later, and the edit stays pending', async () => {
    const ann = client()
    const connection = ann.connect(lineToStock({ denies: true }).factory)
    await elapse()
    ann.type('no')
    const first = watch(connection.flush())
    await elapse(5000)
    const second = watch(connection.flush())
    await elapse(5000)
    expect([first.state, second.state]).toEqual(['rejected: refused', 'rejected: refused'])
    expect([connection.pending, connection.status, ann.codes()]).toEqual([1, 'synced', ['refused']])
  })

  test('is sent no extension message but the hello', async () => {
    const far = lineToStock()
    const ann = client()
    const connection = ann.connect(far.factory)
    await elapse()
    ann.type('x'.repeat(200_000))
    void connection.flush()
    expect([connection.sendStateless('hi'), connection.requestToken()]).toEqual([false, false])
    await elapse(120_000)
    connection.close()
    await elapse()
    const types = new Set(far.log.up.map(({ type }) => type))
    expect(types).toEqual(new Set(['hello', 'step1', 'step2', 'update', 'presence']))
  })
})

test("an edit that a ysync server's link lost on its way down arrives though nobody types again", async () => {
  const [hub, ann, bob] = [server(), client(), client()]
  const line = lineTo(hub)
  ann.connect(line.factory)
  join(bob, hub)
  bob.type('hello')
  await elapse(5000)
  line.loses = () => true
  bob.text.delete(0, 1)
  await elapse()
  line.loses = () => false
  expect(ann.read()).toBe('hello')
  await elapse(5000)
  expect([ann.read(), line.requests.length]).toEqual(['ello', 1])
})

test("others' edits are not pending", async () => {
  const [ann, bob] = [client(), client()]
  const silent = ann.connect(rawPeer().factory)
  join(ann, bob)
  bob.type('theirs')
  await elapse()
  expect([ann.read(), silent.pending]).toEqual(['theirs', 0])
})

test('aborting flush() rejects it with the reason, and leaves the connection and no listener', async () => {
  const connection = client().connect(rawPeer().factory)
  const abort = new AbortController()
  const flushed = connection.flush({ signal: abort.signal })
  abort.abort('enough')
  await expect(flushed).rejects.toBe('enough')
  await expect(connection.flush({ signal: abort.signal })).rejects.toBe('enough')
  await elapse()
  expect([connection.status, getEventListeners(abort.signal, 'abort')]).toEqual(['syncing', []])
})

test.each([
  ['stored', 'stored'],
  ['received', 'received'],
  ['refused', 'rejected: refused'],
] as const)(
  'flush() passes on the verdict %s, and heeds only an ack for its own check',
  async (verdict, state) => {
    const [ann, raw] = [client(), rawPeer()]
    const connection = ann.connect(raw.factory)
    raw.hello()
    raw.handshake()
    await elapse()
    ann.type('a')
    const flushed = watch(connection.flush())
    await elapse()
    const { id } = raw.takeOf('check').at(-1)!
    raw.send({ type: 'ack', id: id + 1, verdict })
    await elapse()
    expect(flushed.state).toBe('waiting')
    raw.send({ type: 'ack', id, verdict })
    await elapse()
    expect(flushed.state).toBe(state)
  },
)
