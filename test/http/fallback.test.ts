import { describe, expect, test, vi } from 'vitest'
import { memoryPipe, multiplex, SyncError, webSocketConnector, handleConnector } from 'ysync-connector'
import { fallback, httpConnector, type FallbackOptions } from 'ysync-connector/http'
import { ours, sample, started } from '../server/helpers.js'
import { client, DOC } from '../support/peers.js'
import { departures, httpServer, over } from './helpers.js'
import { proxy } from './proxy.js'

const both = (url: string, options: FallbackOptions = {}) =>
  fallback(webSocketConnector(url), httpConnector(url), options)
const failing = (error: SyncError) => Object.assign(() => Promise.reject(error), { reconnect: true })

test('it dials nothing else while the first works', async () => {
  const { url } = await httpServer()
  const second = Object.assign(vi.fn(), { reconnect: true })
  await over(fallback(webSocketConnector(url), second, { timeoutMs: 30_000 })).connection.flush()
  expect(second).not.toHaveBeenCalled()
})

test.each(['refuse', 'hang', 'swallow'] as const)(
  'it gets past a proxy that would %s an upgrade',
  async (upgrades) => {
    const { port, read } = await httpServer()
    const { url, seen } = await proxy({ port, upgrades })
    const factory = both(url, { timeoutMs: 300, retryMs: 600_000 })
    const peer = over(factory)
    peer.type('hello')
    await peer.connection.flush()
    expect(await read()).toBe('hello')
    // The next document has no need to find that out again.
    const { upgrades: before } = seen
    await over(factory, { docId: 'other' }).connection.whenSynced()
    expect(seen.upgrades).toBe(before)
  },
)

test('a slow first one is still used if the next does not work', async () => {
  const authorize = () => new Promise<'write'>((resolve) => setTimeout(resolve, 200, 'write'))
  const { url } = await started({ authorize })
  expect(await over(both(url, { timeoutMs: 20 })).connection.flush()).toBe('received')
})

describe.each([
  ['alone', both],
  ['inside multiplex', (url, options) => multiplex(both(url, options))],
  [
    'around multiplex',
    (url, options) => fallback(multiplex(webSocketConnector(url)), multiplex(httpConnector(url)), options),
  ],
])('%s', (_, connector) => {
  test('it returns to the WebSocket while both type, with no edit lost and no cursor blinking', async () => {
    const upgraded: boolean[] = []
    const authorize = ({ headers }) => (upgraded.push(!!headers.upgrade), 'write' as const)
    const { port, url: direct, server } = await httpServer({ authorize })
    const { url, rules } = await proxy({ port, upgrades: 'refuse' })
    const bob = ours(direct)
    await bob.connection.whenSynced()
    const ada = over(connector(url, { retryMs: 20, timeoutMs: 10_000 }), { reconnect: false })
    for (const [name, { awareness }] of Object.entries({ ada, bob })) awareness.setLocalState({ name })
    await expect.poll(() => [ada.names(), bob.names()]).toEqual(Array(2).fill(['ada', 'bob']))
    await ada.connection.whenSynced()
    const gone = [bob, ada].map(departures)
    let handshakes = 0
    ada.connection.on('synced', () => handshakes++)

    rules.upgrades = 'pass'
    let typed = 0
    const typeAndLook = () => {
      typed++
      ada.type('a')
      bob.type('b')
      return handshakes && sample(server.metrics(), 'sockets')
    }
    // Until the HTTP session has been let go.
    await expect.poll(typeAndLook).toBe(2)
    await Promise.all([ada.connection.flush(), bob.connection.flush()])
    await expect.poll(() => ada.read().length).toBe(typed * 2)
    await expect.poll(bob.read).toBe(ada.read())
    expect([upgraded[1], upgraded.at(-1), handshakes]).toEqual([false, true, 1])
    expect([gone, ada.names(), ada.errors]).toEqual([[[], []], ['ada', 'bob'], []])
  })
})

test('it stops trying the better one when its connection closes', async () => {
  const { url, server } = await httpServer()
  const signals: AbortSignal[] = []
  const hanging = Object.assign(({ signal }) => new Promise<never>(() => signals.push(signal)), {
    reconnect: true,
  })
  const { connection } = over(fallback(hanging, httpConnector(url), { timeoutMs: 200, retryMs: 1 }))
  await connection.whenSynced()
  await expect.poll(() => signals.length).toBeGreaterThan(1)
  connection.close()
  await expect.poll(() => sample(server.metrics(), 'sockets')).toBe(0)
  expect(signals.every(({ aborted }) => aborted)).toBe(true)
})

test('a failure is final only if that of each factory is, and names them all', async () => {
  const [denied, down] = [new SyncError('unauthorized', 'denied'), new SyncError('timeout', 'down')]
  const reasonFor = (...errors: SyncError[]) =>
    over(fallback(...errors.map(failing)), { reconnect: false }).connection.closed
  expect(await reasonFor(down, denied)).toMatchObject({
    retryable: true,
    message: 'No transport works: down. denied',
  })
  expect(await reasonFor(denied, denied)).toMatchObject({ code: 'unauthorized', retryable: false })
})

test('it takes factories that serve one attempt', async () => {
  const [left, right] = memoryPipe()
  const [ada, bob] = [client(), client()]
  handleConnector(bob.ctx, DOC, right)
  ada.type('hello')
  await ada.connect(fallback(failing(new SyncError('timeout', 'down')), left)).flush()
  expect(bob.read()).toBe('hello')
})

test.each([
  [[]],
  [['ws://localhost']],
  [[() => {}, null]],
  [[() => {}, { timeout: 1 }]],
  [[() => {}, { retryMs: 0 }]],
])('it refuses the arguments %o', (given) =>
  expect(() => fallback(...(given as never[]))).toThrow(
    expect.objectContaining({ code: 'invalid-argument' }),
  ),
)
