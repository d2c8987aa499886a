import { once } from 'node:events'
import type { IncomingMessage } from 'node:http'
import { createServer, type AddressInfo, type Socket } from 'node:net'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { handleConnector, SyncError, webSocketConnector } from 'ysync-connector'
import type { ConnectionOptions, TransportFactory } from 'ysync-connector'
import { deferred } from '../../src/base/promises.js'
import { client, DOC, server, socketServer } from '../support/peers.js'
import { runScript } from '../support/script.js'

const QUICKLY = { reconnect: { minDelayMs: 5, maxDelayMs: 20 } }

async function requestOf(
  connector: (url: string) => TransportFactory,
  docId = DOC,
  options?: ConnectionOptions,
) {
  const request = deferred<IncomingMessage>()
  const { url } = await socketServer((_, incoming) => request.resolve(incoming))
  void client({}, docId).connect(connector(url), options).closed.then(request.reject)
  return request.promise
}

async function ysyncServer() {
  const hub = client()
  return { hub, ...(await socketServer((socket) => hub.connect(webSocketConnector(socket)))) }
}

describe('the URL', () => {
  test.each([
    ['a/b', '/base/a/b'],
    ['a b ', '/base/a%20b%20'],
    ['é😀', '/base/%C3%A9%F0%9F%98%80'],
    ['100%', '/base/100%25'],
    ['%2e%2e/x', '/base/%252e%252e/x'],
    ['q?z=1#top', '/base/q%3Fz=1%23top'],
    ['a\\b', '/base/a%5Cb'],
    ['a\tb\r\n', '/base/a%09b%0D%0A'],
    ['//host/x', '/base///host/x'],
    ['...a/.b', '/base/...a/.b'],
    ['', '/base/'],
  ])('of the document %j is %s', async (docId, path) => {
    expect((await requestOf((url) => webSocketConnector(`${url}/base//`), docId)).url).toBe(path)
    expect(decodeURIComponent(path)).toBe(`/base/${docId}`)
  })

  test.each(['.', '..', 'a/../b', 'a/.', './a', '\ud800'])('cannot hold the document %j', async (docId) => {
    await expect(requestOf(webSocketConnector, docId)).rejects.toMatchObject({ code: 'invalid-argument' })
  })

  test('keeps its own query, and gains the params and the token as text', async () => {
    const [params, token] = [{ user: 'a&b=c' }, 'x y+/=&#é']
    const { url } = await requestOf((url) => webSocketConnector(`${url}?v=1#top`, { params }), DOC, { token })
    const { pathname, searchParams } = new URL(url!, 'ws://base')
    expect([pathname, Object.fromEntries(searchParams)]).toEqual([`/${DOC}`, { v: '1', ...params, token }])
  })

  test.each<[string, (url: string) => string | URL]>([
    ['a URL object', (url) => new URL(url)],
    ['http', (url) => url.replace('ws', 'http')],
    ['in capitals, with spaces around it', (url) => ` ${url.toUpperCase()} `],
  ])('may be %s', async (_, spell) => {
    expect((await requestOf((url) => webSocketConnector(spell(url)))).url).toBe(`/${DOC}`)
  })

  test.each(['', 'localhost:1234', 'ftp://user:secret@localhost', undefined, null, {}])(
    'may not be %j',
    (url) => {
      const refusal = { code: 'invalid-argument', message: expect.not.stringContaining('secret') }
      expect(() => webSocketConnector(url as string)).toThrow(expect.objectContaining(refusal))
    },
  )

  test('gets the token in place of its own', async () => {
    const { url } = await requestOf((url) => webSocketConnector(`${url}?token=old&a=?`), DOC, {
      token: 'new',
    })
    expect(url).toBe(`/${DOC}?a=?&token=new`)
  })

  test('escapes an id as the URL of a y-websocket client does', async () => {
    const docId = ' !"$&\'()*+,-/:;<=>@[]^_`{|}~é.'
    expect((await requestOf(webSocketConnector, docId)).url).toBe(new URL(`ws://host/${docId}`).pathname)
  })

  test('may be a path, which needs a page only when it is dialled', async () => {
    const factory = webSocketConnector('/sync')
    expect(await client().connect(factory).closed).toMatchObject({ code: 'invalid-argument' })
    onTestFinished(() => void vi.unstubAllGlobals())
    const inPage = (url: string) => (vi.stubGlobal('location', new URL(url.replace('ws', 'http'))), factory)
    expect((await requestOf(inPage)).url).toBe(`/sync/${DOC}`)
  })

  test.each([
    { send() {}, addEventListener() {} },
    { send() {}, readyState: 1 },
  ])('cannot be replaced by a socket of another kind (%#)', (socket) =>
    expect(() => webSocketConnector(socket as never)).toThrow('Pass a WebSocket'),
  )

  test('from a function is used as it is', async () => {
    const connector = (url: string) =>
      webSocketConnector(async ({ docId, token }) => `${url}/${token}?d=${docId}`)
    expect((await requestOf(connector, DOC, { token: 'k' })).url).toBe(`/k?d=${DOC}`)
  })
})

test('headers and subprotocols are sent', async () => {
  const options = { headers: { cookie: 'a=1' }, protocols: ['one'] }
  const { headers } = await requestOf((url) => webSocketConnector(url, options))
  expect(headers).toMatchObject({ cookie: 'a=1', 'sec-websocket-protocol': 'one' })
})

test.each([
  ['a URL', (url: string) => url],
  ['a function', (url: string) => () => url],
])('%s reconnects by default, and uploads offline edits', async (_, target) => {
  const { hub, url, dropAll } = await ysyncServer()
  const ann = client()
  const connection = ann.connect(webSocketConnector(target(url)))
  await connection.whenSynced()
  dropAll()
  ann.type('offline')
  await connection.flush()
  expect(hub.read()).toBe('offline')
})

describe('a socket that closes', () => {
  test.each([
    [1000, 'disconnected', true],
    [1011, 'disconnected', true],
    [1009, 'limit-exceeded', false],
    [4205, 'disconnected', true],
    [4400, 'refused', false],
    [4401, 'unauthorized', false],
    [4403, 'unauthorized', false],
    [4408, 'disconnected', true],
    [4499, 'refused', false],
    [4500, 'disconnected', true],
  ])('with %i means %s; retryable: %s', async (status, code, retryable) => {
    const { url } = await socketServer((socket) => socket.close(status))
    const connection = client().connect(webSocketConnector(url), { reconnect: false })
    expect(await connection.closed).toMatchObject({ code, retryable })
  })

  test.each([
    ['closed', 1000, ''],
    ['shutting-down', 1012, 'shutting-down'],
    ['access-expired', 1013, 'access-expired'],
    ['unauthorized', 4403, 'unauthorized'],
    ['limit-exceeded', 4400, 'limit-exceeded'],
  ] as const)('for the reason %s sends %i %j, and never the message', async (code, status, text) => {
    const seen = deferred<unknown>()
    const { url } = await socketServer((socket) =>
      socket.on('close', (...frame) => seen.resolve(frame.join())),
    )
    const connection = client().connect(webSocketConnector(url))
    await expect.poll(() => connection.status).toBe('syncing')
    connection.close(new SyncError(code, 'internal '.repeat(100)))
    expect(await seen.promise).toBe(`${status},${text}`)
  })
})

describe('a dial', () => {
  test.each([
    [401, 'unauthorized', false],
    [403, 'unauthorized', false],
    [503, 'transport-failed', true],
  ])('that gets HTTP %i means %s; retryable: %s', async (status, code, retryable) => {
    const { url } = await socketServer(() => {}, { verifyClient: (_, done) => done(false, status) })
    const connection = client().connect(webSocketConnector(url), { reconnect: false })
    expect(await connection.closed).toMatchObject({ code, retryable })
  })

  test('that fails the first times is made again', async () => {
    const hub = server()
    let dials = 0
    const { url } = await socketServer(
      (socket) => handleConnector(hub.ctx, DOC, webSocketConnector(socket)),
      {
        verifyClient: (_, done) => done(++dials > 3, 503),
      },
    )
    await client().connect(webSocketConnector(url), QUICKLY).whenSynced()
    expect(dials).toBe(4)
  })

  test('that hangs is given up by close()', async () => {
    const listener = createServer().listen(0, '127.0.0.1')
    onTestFinished(() => void listener.close())
    await once(listener, 'listening')
    const ann = client()
    const connection = ann.connect(
      webSocketConnector(`ws://127.0.0.1:${(listener.address() as AddressInfo).port}`),
    )
    const [socket] = (await once(listener, 'connection')) as [Socket]
    connection.close()
    await new Promise((resolve) => socket.resume().on('error', resolve).on('close', resolve))
    expect(ann.errors).toEqual([])
  })
})

describe('a message past maxMessageBytes is final, with no redial,', () => {
  test.each(['client', 'server'])('when the limit is that of the %s', async (limited) => {
    const limits = { maxMessageBytes: 100_000 }
    const [small, large] = [client({ limits }), client()]
    const [ann, hub] = limited === 'client' ? [small, large] : [large, small]
    large.type('x'.repeat(5_000_000))
    let dials = 0
    const { url } = await socketServer((socket) => ++dials && hub.connect(webSocketConnector(socket)))
    const reason = await ann.connect(webSocketConnector(url), QUICKLY).closed
    expect([reason.code, dials]).toEqual(['limit-exceeded', 1])
  })
})

describe('a process', () => {
  const script = (target: string, ending: string) => `
    const ctx = ysync.createContext()
    ctx.open('notes').doc.getText('body').insert(0, 'a')
    const connection = ysync.handleConnector(ctx, 'notes', ysync.webSocketConnector(${target}))
    ${ending}
    connection.close()
    console.log(connection.status)`

  test('exits after close() when synced', async () => {
    const { hub, url } = await ysyncServer()
    expect([await runScript(script(`'${url}'`, 'await connection.flush()')), hub.read()]).toEqual([
      'closed',
      'a',
    ])
  })

  test("does so with the platform's own WebSocket too", async () => {
    const { hub, url } = await ysyncServer()
    const source = script(`new WebSocket('${url}')`, 'await connection.flush()')
    expect([await runScript(source, ['--experimental-websocket']), hub.read()]).toEqual(['closed', 'a'])
  })

  test('lives while it backs off, and exits after close()', async () => {
    const { url } = await socketServer((socket) => socket.terminate())
    const twice = `for (let left = 4; left--; ) await new Promise((resolve) => connection.once('status', resolve))
      while (connection.status !== 'offline') await new Promise((resolve) => connection.once('status', resolve))`
    expect(await runScript(script(`'${url}'`, twice))).toBe('closed')
  })

  test('exits after close() though the server has stopped reading', async () => {
    const { url } = await socketServer((socket) => socket.pause())
    const opened = `await new Promise((resolve) => connection.once('status', resolve))`
    expect(await runScript(script(`'${url}'`, opened))).toBe('closed')
  })
})
