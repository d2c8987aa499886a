import { once } from 'node:events'
import express from 'express'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { multiplex } from 'ysync-connector'
import { httpConnector } from 'ysync-connector/http'
import { memoryStorage } from 'ysync-connector/storage'
import { encodeEnvelope } from '../../src/transports/http/protocol.js'
import { sample, started, stock, unstarted } from '../server/helpers.js'
import { DOC } from '../support/peers.js'
import { departures, httpServer, over } from './helpers.js'
import { proxy } from './proxy.js'

const post = (url: string, action: string, init: RequestInit = {}) =>
  fetch(`${url}/${DOC}?ysync=${action}`, { method: 'POST', ...init })
const envelope = (id: Uint8Array, offset = 0, bytes = new Uint8Array()) => ({
  body: encodeEnvelope({ id, offset, bytes }),
})

/** A session that the test drives by hand. */
async function open(url: string) {
  const id = new Uint8Array(await (await post(url, 'open')).arrayBuffer())
  onTestFinished(async () => void (await post(url, 'close', envelope(id))))
  return id
}

describe.each([
  ['alone', httpConnector],
  ['multiplexed', (url, options?) => multiplex(httpConnector(url, options))],
])('%s', (_, connector) => {
  test('it shares edits and presence with a stock client, and leaves at once', async () => {
    const { url, server, refusals } = await httpServer({ storage: memoryStorage() })
    const docId = 'team/café 1'
    const [ada, bob] = [over(connector(url), { docId }), stock('y-websocket 3', url, { docId })]
    ada.awareness.setLocalState({ name: 'ada' })
    ada.type('x'.repeat(2_000_000))
    expect(await ada.connection.flush()).toBe('stored')
    await expect.poll(() => [bob.read().length, bob.names()]).toEqual([2_000_000, ['ada']])
    bob.type('!')
    await expect.poll(() => ada.read().at(-1)).toBe('!')
    ada.connection.close()
    await expect.poll(() => [bob.names(), sample(server.metrics(), 'sockets')]).toEqual([[], 1])
    expect([refusals, ada.errors]).toEqual([[], []])
  })

  test('authorize is told what a WebSocket would tell it, and its denial is final', async () => {
    const authorize = vi.fn(() => 'deny' as const)
    const { url } = await httpServer({ authorize })
    const options = { params: { team: 'a&b' }, headers: { cookie: 'c=1' } }
    const { connection } = over(connector(url, options), { token: 't+1' })
    expect(await connection.closed).toMatchObject({ code: 'unauthorized', retryable: false })
    const [{ docId, token, headers, query }] = authorize.mock.lastCall
    expect([docId, token, headers.cookie, query.get('team'), query.has('ysync')]).toEqual([
      DOC,
      't+1',
      'c=1',
      'a&b',
      false,
    ])
  })

  test('a closing server says so, and the client brings its edits to the next', async () => {
    const { url, port, server } = await httpServer()
    const [stays, leaves] = [over(connector(url)), over(connector(url), { reconnect: false })]
    await Promise.all([stays, leaves].map(({ connection }) => connection.whenSynced()))
    await server.close()
    expect(await leaves.connection.closed).toMatchObject({ code: 'shutting-down', retryable: true })
    stays.type('meanwhile')
    const next = await httpServer({}, port)
    await stays.connection.flush()
    expect(await next.read()).toBe('meanwhile')
  })
})

test('many documents share one session', async () => {
  const { url, server } = await httpServer()
  const shared = multiplex(httpConnector(url))
  await Promise.all(['a', 'b', 'c'].map((docId) => over(shared, { docId }).connection.whenSynced()))
  expect(['sockets', 'connections'].map((name) => sample(server.metrics(), name))).toEqual([1, 3])
})

test('it is off unless asked for, and the client says so', async () => {
  const { url } = await started()
  const { connection } = over(httpConnector(url), { reconnect: false })
  expect((await connection.closed).message).toContain("the server's http option")
})

test('mounted, it takes its own requests ahead of the app, and no others', async () => {
  const app = express().use(express.raw({ type: () => true }), (_, response) => response.send('mine'))
  const host = app.listen(0, '127.0.0.1')
  await once(host, 'listening')
  onTestFinished(() => host.close().closeAllConnections())
  const [outer, inner] = [unstarted({ http: true }), unstarted({ http: true })]
  inner.server.mount(host, { path: '/sync/inner' })
  outer.server.mount(host, { path: '/sync' })
  const url = `http://127.0.0.1:${host.address().port}`
  for (const path of ['/sync', '/sync/inner']) {
    const peer = over(httpConnector(url + path))
    peer.type(path)
    await peer.connection.flush()
  }
  expect([await outer.read(), await inner.read()]).toEqual(['/sync', '/sync/inner'])
  const others = [fetch(`${url}/sync/a?ysync=open`), post(`${url}/sync`, 'other'), post(`${url}/api`, 'open')]
  for (const answer of others) expect(await (await answer).text()).toBe('mine')
  await outer.server.close()
  expect(await (await post(`${url}/sync`, 'open')).text()).toBe('mine')
})

describe('guards', () => {
  test('origins are checked on every request, and only allowed ones get CORS headers', async () => {
    const origin = 'https://app.example'
    const { http } = await httpServer({ allowedOrigins: [origin] })
    const id = await open(http)
    for (const action of ['open', 'send', 'check']) {
      const { status, headers } = await post(http, action, {
        ...envelope(id),
        headers: { origin: 'https://b.example' },
      })
      expect([status, headers.get('access-control-allow-origin')]).toEqual([403, null])
    }
    const headers = { origin, 'access-control-request-headers': 'x-team' }
    expect(
      Object.fromEntries((await post(http, 'send', { method: 'OPTIONS', headers })).headers),
    ).toMatchObject({
      'access-control-allow-origin': origin,
      'access-control-allow-credentials': 'true',
      'access-control-allow-headers': 'x-team',
    })
  })

  test('checks run once for a session, and their 401 is final', async () => {
    const check = vi.fn(({ url }) => (url.includes('token=good') ? undefined : 401))
    const { url } = await httpServer({ checks: [check] })
    await over(httpConnector(url), { token: 'good' }).connection.flush()
    expect(check).toHaveBeenCalledOnce()
    expect(await over(httpConnector(url)).connection.closed).toMatchObject({ code: 'unauthorized' })
  })

  test('a session counts as a socket', async () => {
    const { http, url } = await httpServer({ limits: { maxSockets: 1 } })
    await over(httpConnector(url)).connection.whenSynced()
    expect((await post(http, 'open')).status).toBe(503)
  })

  test.each([
    ['maxUnauthorizedBytes', 'buffer-overflow'],
    ['maxMessageBytes', 'limit-exceeded'],
  ])('%s holds', async (limit, code) => {
    const { url, refusals } = await httpServer({ limits: { [limit]: 1000 } })
    const transport = await httpConnector(url)({ docId: DOC, signal: new AbortController().signal })
    transport.localSender.trySend(new Uint8Array(2000))
    expect(await transport.remoteReceiver.closed).toMatchObject({ code })
    await expect
      .poll(() => refusals)
      .toMatchObject([{ docId: DOC, reason: { message: expect.stringContaining(limit) } }])
  })

  test('a malformed request is refused, and leaves the session as it was', async () => {
    const { http } = await httpServer({ limits: { timeoutMs: 2000 } })
    const id = await open(http)
    const statusOf = async (action, init) => (await post(http, action, init)).status
    expect([
      await statusOf('send', { body: 'short' }),
      await statusOf('send', envelope(id, 0.5)),
      await statusOf('send', envelope(id, 0, new Uint8Array(300_000))),
      await statusOf('poll', envelope(id, 9999)),
      await statusOf('check', envelope(id)),
    ]).toEqual([400, 400, 400, 409, 200])
  })
})

describe('a session', () => {
  test('has an id that is in no URL, header, event or error', async () => {
    const { port, refusals } = await httpServer({ limits: { timeoutMs: 2000 } })
    const { url, seen, rules } = await proxy({ port })
    const peer = over(httpConnector(url), { reconnect: false })
    await peer.connection.whenSynced()
    const other = await httpServer()
    rules.port = other.port
    peer.type('x')
    const reason = await peer.connection.closed
    const id = seen.bodies.at(-1).subarray(0, 16)
    const told = [
      ...seen.heads,
      reason.message,
      ...[...refusals, ...other.refusals].map(({ reason }) => reason.message),
    ]
    for (const form of ['hex', 'base64url'] as const) expect(told.join()).not.toContain(id.toString(form))
  })

  test('that another server lacks gets a retryable answer, and the client starts anew there', async () => {
    const [first, second] = [await httpServer(), await httpServer()]
    const { url, rules } = await proxy({ port: first.port })
    const peer = over(httpConnector(url))
    await peer.connection.whenSynced()
    rules.port = second.port
    peer.type('moved')
    await peer.connection.flush()
    expect(await second.read()).toBe('moved')
    expect(peer.errors[0]).toMatchObject({ retryable: true, message: expect.stringContaining('affinity') })
    expect(second.refusals[0]).toMatchObject({ status: 410, docId: DOC })
  })

  test('expires when its client has gone silent', async () => {
    const { http, server } = await httpServer({ limits: { timeoutMs: 300 } })
    const id = await open(http)
    await expect.poll(() => sample(server.metrics(), 'sockets')).toBe(0)
    // It may be closing for a while, and answer with its last bytes.
    await expect.poll(async () => (await post(http, 'check', envelope(id))).status).toBe(410)
  })

  test('outlasts a proxy that cuts idle requests', async () => {
    const { port, url: direct } = await httpServer()
    const { url, seen, rules } = await proxy({ port })
    const [ada, bob] = [over(httpConnector(url)), over(httpConnector(direct))]
    ada.awareness.setLocalState({ name: 'ada' })
    await expect.poll(bob.names).toEqual(['ada'])
    const gone = departures(bob)
    rules.idleMs = 400
    bob.type('a')
    await expect.poll(() => seen.cuts).toBeGreaterThan(4)
    bob.type('b')
    await expect.poll(ada.read).toBe('ab')
    expect([gone, ada.errors, seen.actions.filter((action) => action === 'open')]).toEqual([[], [], ['open']])
  })
})
