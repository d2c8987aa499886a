import { runInNewContext } from 'node:vm'
import { build } from 'esbuild'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { broadcastChannelConnector, messageTransport, multiplex } from 'ysync-connector'
import { httpConnector } from 'ysync-connector/http'
import { createServer, type PortableServerOptions } from 'ysync-connector/server/portable'
import { over } from '../http/helpers.js'
import { root } from '../support/packed.js'
import { DOC } from '../support/peers.js'
import { sample } from './helpers.js'

const NODE_GLOBALS = ['Buffer', 'process', 'global', 'setImmediate', '__dirname']
const WEB_GLOBALS =
  `setTimeout clearTimeout setInterval clearInterval queueMicrotask performance console crypto URL
  URLSearchParams TextEncoder TextDecoder AbortController Request Response ReadableStream Uint8Array`.split(
    /\s+/,
  )

/** As a bundler for Workers makes it. With no `tsconfig.json`, the package's own conditions choose the platform. */
async function bundle(options = {}) {
  const fromSource = {
    name: 'from-source',
    setup: (plugin) =>
      plugin.onResolve({ filter: /^#/ }, async ({ path }) => {
        const { imports } = await import('../../package.json')
        return { path: root + imports[path].default.replace('./dist/esm', 'src').replace(/js$/, 'ts') }
      }),
  }
  const { outputFiles } = await build({
    entryPoints: [`${root}src/server/portable.ts`],
    bundle: true,
    write: false,
    logLevel: 'silent',
    platform: 'browser',
    format: 'iife',
    globalName: 'portable',
    tsconfigRaw: {},
    plugins: [fromSource],
    ...options,
  })
  return outputFiles[0].text
}

/** A client's factory, whose far end the server takes as a host's socket. */
const socketTo = (server, options) => () =>
  messageTransport((receive, end) => {
    const listener = server.acceptSocket({ send: receive, close: () => end() }, options)
    // Text must do no harm.
    listener.message('ping')
    return { role: 'dialled', send: listener.message, close: () => listener.close(1000) }
  })

function portable(options: PortableServerOptions = {}) {
  const server = createServer(options)
  onTestFinished(() => server.close())
  return server
}

describe('bundled', () => {
  test('it names none of Node’s globals', async () => {
    // A global is replaced only where the code means the global.
    const define = Object.fromEntries(NODE_GLOBALS.map((name) => [name, `NODE_ONLY_${name}`]))
    const files = (await bundle({ define, packages: 'external' })).split(/^ *\/\/ (?=src\/)/m)
    const guilty = files.filter((text) => text.includes('NODE_ONLY_')).map((text) => text.split('\n')[0])
    expect(files.length).toBeGreaterThan(20)
    expect(guilty).toEqual([])
  })

  test('it serves both protocols and HTTP where there are only the web’s globals', async () => {
    const globals = Object.fromEntries(WEB_GLOBALS.map((name) => [name, globalThis[name]]))
    const authorize = ({ token }) => (token === 'secret' ? 'write' : 'deny')
    const server = runInNewContext(`${await bundle()}; portable`, globals).createServer({
      authorize,
      http: true,
    })
    vi.stubGlobal('fetch', (url, init) => server.handleRequest(new Request(url, init), { path: '/sync' }))
    onTestFinished(() => server.close().finally(vi.unstubAllGlobals))
    const factories = [
      socketTo(server, { docId: DOC, token: 'secret' }),
      multiplex(socketTo(server, {})),
      httpConnector('http://127.0.0.1/sync'),
    ]
    const peers = factories.map((factory) => over(factory, { token: 'secret' }))
    for (const peer of peers) peer.type('x')
    await expect.poll(() => peers.map((peer) => peer.read())).toEqual(['xxx', 'xxx', 'xxx'])
    expect(await over(socketTo(server, { docId: DOC })).connection.closed).toMatchObject({
      code: 'unauthorized',
    })
    expect([server.health().status, sample(server.metrics(), 'connections')]).toEqual(['ok', 3])
  })
})

test('checkUpgrade names the document, and refuses by path, origin, checks and room', async () => {
  const server = portable({
    allowedOrigins: ['https://app.example'],
    checks: [
      ({ headers }) => (headers.has('cookie') ? undefined : { status: 401, headers: { Hint: 'log in' } }),
    ],
    limits: { maxSockets: 1 },
  })
  const ask = (path: string, headers = {}) =>
    server.checkUpgrade(new Request(`http://127.0.0.1${path}`, { headers }), { path: '/sync' })
  const options = await ask('/sync/caf%C3%A9?token=t', { Cookie: 'c' })
  expect(options).toEqual({ docId: 'café', headers: { cookie: 'c' }, query: new URLSearchParams('token=t') })
  expect((await ask('/synchat')).status).toBe(404)
  expect((await ask('/sync/a', { origin: 'https://b.example' })).status).toBe(403)
  expect((await ask('/sync/a')).headers.get('hint')).toBe('log in')
  await over(socketTo(server, options)).connection.whenSynced()
  expect((await ask('/sync/a', { cookie: 'c' })).status).toBe(503)
})

test('a socket that sends too much before it has access is closed, with a code that invites a return', async () => {
  const close = vi.fn()
  const server = portable({ limits: { maxUnauthorizedBytes: 100 } })
  server.acceptSocket({ send() {}, close }, { docId: DOC }).message(new ArrayBuffer(101))
  await expect.poll(() => close.mock.calls).toEqual([[1013, 'buffer-overflow']])
})

test('two of them form a cluster', async () => {
  const name = crypto.randomUUID()
  const servers = [1, 2].map(() => portable({ cluster: broadcastChannelConnector(name) }))
  const [ada, bob] = servers.map((server) => over(socketTo(server, { docId: DOC })))
  ada.type('hello')
  await expect.poll(bob.read).toBe('hello')
})

test('handleRequest leaves other requests to the host, and all of them without the http option', async () => {
  const request = (query: string) => new Request(`http://127.0.0.1/a?${query}`, { method: 'POST' })
  expect(await portable({ http: true }).handleRequest(request('other=open'))).toBeUndefined()
  expect(await portable().handleRequest(request('ysync=open'))).toBeUndefined()
  expect((await portable({ http: true }).handleRequest(request('ysync=send'))).status).toBe(400)
})
