import { describe, expect, it, vi } from 'vitest'
import * as Y from 'yjs'
import { handleConnector, SyncError, type TransportFactory } from 'ysync-connector'
import { memoryStorage } from 'ysync-connector/storage'
import { altered } from '../storage/helpers.js'
import { lineTo } from '../support/line.js'
import { client, DOC, elapse, fakeTime, join, server, watch } from '../support/peers.js'

const never = () => new Promise<never>(() => {})

describe('after the machine has slept', () => {
  async function asleep() {
    fakeTime()
    const [alice, hub] = [client(), server()]
    const line = lineTo(hub)
    const connection = alice.connect(line.factory)
    await elapse(2000)
    // The wall clock runs on, while timers stand still.
    const now = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 3_600_000)
    return { alice, line, connection, restore: () => now.mockRestore() }
  }

  it('a link that only looks open is replaced in seconds', async () => {
    const { line, connection, restore } = await asleep()
    line.loses = () => line.requests.length === 1
    await elapse(8000).finally(restore)
    expect([line.requests.length, connection.status]).toEqual([2, 'synced'])
  })

  it('a link that still works is kept', async () => {
    const { alice, line, restore } = await asleep()
    await elapse(60_000).finally(restore)
    expect([line.requests.length, alice.errors]).toEqual([1, []])
  })
})

it('a jump of fake timers ends no link and loses no presence', async () => {
  fakeTime()
  const [alice, bob] = [client(), client()]
  const [connection] = join(alice, bob)
  alice.awareness.setLocalState({ name: 'alice' })
  await elapse()
  for (let jump = 0; jump < 3; jump++) {
    vi.advanceTimersByTime(600_000)
    await elapse()
  }
  alice.type('still here')
  await elapse()
  expect([connection.status, bob.read(), bob.names()]).toEqual(['synced', 'still here', ['alice']])
  expect([...alice.errors, ...bob.errors]).toEqual([])
})

describe('a client that has dialled syncs although its own store', () => {
  const broken = (message: string) => () => Promise.reject(new Error(message))

  it.each([
    ['cannot be read', { chunks: broken('unreadable') }],
    ['is silent', { chunks: never, append: never }],
    ['is full', { append: broken('quota exceeded') }],
  ])('%s, and saves everything once it works', async (fault, faults) => {
    fakeTime()
    const healthy = memoryStorage()
    let isBroken = true
    const methods = Object.keys(faults).map((name) => [
      name,
      (...values) => (isBroken ? faults[name]() : healthy.store[name](...values)),
    ])
    const [alice, hub] = [
      client({ storage: altered(() => Object.fromEntries(methods), healthy.store) }),
      client(),
    ]
    hub.type('theirs ')
    const connection = alice.connect(lineTo(hub).factory)
    // A silent store is waited for, for half a heartbeat.
    await elapse(fault === 'is silent' ? 6000 : 3000)
    alice.type('ours')
    const [sent, saved] = [watch(connection.flush()), watch(alice.handle.flush())]
    await elapse()
    expect([hub.read(), sent.state, saved.state]).toEqual(['theirs ours', 'received', 'waiting'])

    isBroken = false
    await elapse(120_000)
    expect(saved.state).toBe('done')
    expect(alice.errors).not.toEqual([])
    const later = client({ storage: healthy })
    await later.handle.whenLoaded()
    expect(later.read()).toBe('theirs ours')
  })
})

it('a server whose store cannot be read syncs nobody with an empty document', async () => {
  fakeTime()
  const hub = server({ storage: altered(() => ({ chunks: () => Promise.reject(new Error('down')) })) })
  const synced = watch(client().connect(lineTo(hub).factory).whenSynced())
  await elapse(20_000)
  expect(synced.state).toBe('waiting')
})

describe("a connection's doc", () => {
  it('is the one that open gives, and stays until the connection closes', async () => {
    const [own, bob] = [server(), client()]
    const [connection] = join(own, bob)
    const { doc, awareness } = connection
    const handle = own.ctx.open(DOC)
    expect([handle.doc === doc, handle.awareness === awareness]).toEqual([true, true])
    handle.close()
    doc.getText('body').insert(0, 'hello')
    await connection.flush()
    expect([bob.read(), doc.isDestroyed]).toEqual(['hello', false])
    connection.close()
    expect(doc.isDestroyed).toBe(true)
  })

  it('cannot be read for the first time after the close', () => {
    const [connection] = join(server(), server())
    connection.close()
    expect(() => connection.doc).toThrow(expect.objectContaining({ code: 'closed' }))
  })
})

it('open takes a bare Y.Doc, syncs what it has, and leaves it alive', async () => {
  const [own, bob, doc] = [server(), client(), new Y.Doc()]
  doc.getText('body').insert(0, 'brought')
  const handle = own.ctx.open(DOC, doc)
  expect(handle.doc).toBe(doc)
  await join(own, bob)[0].flush()
  handle.close()
  expect([bob.read(), doc.isDestroyed]).toEqual(['brought', false])
})

describe('a factory that always throws', () => {
  const factory: TransportFactory = () => {
    throw new TypeError('sokcet is not defined')
  }

  it('is printed once if nobody listens, however often it is retried', async () => {
    fakeTime()
    const printed = vi.spyOn(console, 'error').mockImplementation(() => {})
    const { ctx } = server()
    const calls = vi.fn(factory)
    handleConnector(ctx.removeAllListeners('error'), DOC, calls, { reconnect: true })
    await elapse(60_000)
    const lines = printed.mock.calls.map(([error]) => error.message)
    printed.mockRestore()
    expect(calls.mock.calls.length).toBeGreaterThan(5)
    expect(lines).toEqual([expect.stringContaining('sokcet')])
  })

  it('is not printed if it says that a retry can mend it, as a dial that fails does', async () => {
    fakeTime()
    const printed = vi.spyOn(console, 'error').mockImplementation(() => {})
    const dial = vi.fn(() => Promise.reject(new SyncError('transport-failed', 'The socket failed')))
    handleConnector(server().ctx.removeAllListeners('error'), DOC, dial, { reconnect: true })
    await elapse(60_000)
    const lines = [...printed.mock.calls]
    printed.mockRestore()
    expect(dial.mock.calls.length).toBeGreaterThan(5)
    expect(lines).toEqual([])
  })

  it('is heard once by a listener that is added after handleConnector', async () => {
    const heard = vi.fn()
    const connection = client().connect(factory).on('error', heard)
    expect(await connection.closed).toMatchObject({ code: 'transport-failed' })
    expect(heard).toHaveBeenCalledOnce()
  })
})

it('Vue is given no reason to wrap a context, a handle or a connection in a proxy', () => {
  // Vue wraps only what this calls an Object, an Array or a collection. Private fields throw behind a proxy.
  const kindOf = (value: unknown) => Object.prototype.toString.call(value).slice(8, -1)
  const alice = client()
  for (const value of [alice.ctx, alice.handle, join(alice, server())[0]]) {
    expect(kindOf(value)).not.toMatch(/^(Object|Array|(Weak)?(Map|Set))$/)
  }
})
