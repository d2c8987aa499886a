import { once } from 'node:events'
import { createServer as createHttpServer, type Server as HttpServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import express from 'express'
import fastify from 'fastify'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { WebSocketServer } from 'ws'
import { deferred } from '../../src/base/promises.js'
import { bare, ours, PROTOCOLS, sample, started, statusOf, unstarted, upgradeAnswer } from './helpers.js'

async function addressOf(host: HttpServer) {
  if (!host.listening) await once(host.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void host.close().closeAllConnections())
  return `127.0.0.1:${(host.address() as AddressInfo).port}`
}

const HOSTS = {
  Express: async () => createHttpServer(express().get('/hello', (_, response) => response.send('hi'))),
  async Fastify() {
    const app = fastify().get('/hello', () => 'hi')
    await app.listen({ port: 0, host: '127.0.0.1' })
    return app.server
  },
}

describe.each(Object.entries(HOSTS))('mounted on %s', (_, makeHost) => {
  test('serves both protocols at its path, and leaves routes and other upgrades alone', async () => {
    const host = await makeHost()
    const { server, read } = unstarted()
    server.mount(host, { path: '/sync' })
    const chat = new WebSocketServer({ noServer: true })
    host.on('upgrade', (request, socket, head) => {
      if (request.url === '/synchat') chat.handleUpgrade(request, socket, head, (ws) => ws.send('chat'))
    })
    const address = await addressOf(host)

    for (const protocol of PROTOCOLS) {
      const peer = ours(`ws://${address}/sync`, { protocol })
      await peer.connection.whenSynced()
      peer.type(`${protocol};`)
      await peer.connection.flush()
    }
    expect(await read()).toBe('plain;multiplexed;')
    const other = await bare(`ws://${address}/synchat`)
    await expect.poll(() => other.frames.map((frame) => Buffer.from(frame).toString())).toEqual(['chat'])

    await server.close()
    expect(await (await fetch(`http://${address}/hello`)).text()).toBe('hi')
    expect([other.socket.readyState, host.listenerCount('upgrade')]).toEqual([1, 1])
  })
})

describe('mount', () => {
  test('gives a request to the server with the longest path, and answers 404 if it is nobody’s', async () => {
    const host = createHttpServer()
    const [outer, inner] = [unstarted(), unstarted()]
    outer.server.mount(host, { path: 'a/' })
    inner.server.mount(host, { path: '/a/é b' })
    const address = await addressOf(host)
    await Promise.all(
      ['x', 'é b/y'].map((docId) => ours(`ws://${address}/a`, { docId }).connection.whenSynced()),
    )
    expect([outer, inner].map(({ server }) => server.connections().map(({ docId }) => docId))).toEqual([
      ['x'],
      ['y'],
    ])
    expect(await statusOf(`ws://${address}/b`)).toBe(404)
    expect(() => inner.server.mount(host, { path: '/a' })).toThrow('is mounted at "/a/"')
  })

  test('says what to pass in place of an Express app', () => {
    expect(() => unstarted().server.mount(express() as never)).toThrow('app.listen()')
  })
})

describe('listen', () => {
  test('serves health, metrics and y-websocket’s "okay"', async () => {
    const { http } = await started()
    expect(await (await fetch(`${http}/health?x`)).json()).toEqual({
      status: 'ok',
      storage: 'none',
      cluster: 'none',
    })
    expect(sample(await (await fetch(`${http}/metrics`)).text(), 'healthy')).toBe(1)
    expect(await (await fetch(http)).text()).toBe('okay')
  })

  test('moves or hides those routes', async () => {
    const { port } = await unstarted().server.listen({
      port: 0,
      host: '127.0.0.1',
      healthPath: '/up',
      metricsPath: false,
    })
    const get = async (path: string) => (await fetch(`http://127.0.0.1:${port}${path}`)).text()
    expect([await get('/up'), await get('/metrics')]).toEqual([expect.stringContaining('"ok"'), 'okay'])
  })

  test('names the remedy for a busy port, and can be tried again', async () => {
    const { port } = await started()
    const { server } = unstarted()
    await expect(server.listen({ port, host: '127.0.0.1' })).rejects.toThrow(
      /port is in use; .* choose another/,
    )
    await ours((await server.listen({ port: 0, host: '127.0.0.1' })).url).connection.whenSynced()
  })

  test.each([{ port: '0' }, { port: 70_000 }, { port: NaN }, { port: 0, host: '' }, { port: 0, ssl: {} }])(
    'refuses %o',
    async (options) => {
      await expect(unstarted().server.listen(options as never)).rejects.toMatchObject({
        code: 'invalid-argument',
      })
    },
  )

  test('is undone by a close that comes meanwhile', async () => {
    const { server } = unstarted()
    const listening = server.listen({ port: 0, host: '127.0.0.1' })
    await Promise.all([server.close(), expect(listening).rejects.toMatchObject({ code: 'closed' })])
  })
})

describe('upgrade checks', () => {
  test('run in order, and the first status ends the chain', async () => {
    const last = vi.fn(() => undefined)
    const { url } = await started({
      checks: [
        async ({ url }) => (url === '/busy' ? { status: 429, headers: { 'Retry-After': '5' } } : undefined),
        ({ url }) => (url === '/open' ? undefined : 401),
        last,
      ],
    })
    expect(await upgradeAnswer(`${url}/busy`)).toMatchObject({ status: 429, headers: { 'retry-after': '5' } })
    expect([await statusOf(`${url}/other`), last.mock.calls.length]).toEqual([401, 0])
    expect([await statusOf(`${url}/open`), last.mock.calls.length]).toEqual([101, 1])
  })

  test.each<[string, unknown]>([
    ['throws', () => Promise.reject(new Error('secret'))],
    ['returns false', () => false],
    ['returns null', () => null],
    ['returns 200', () => 200],
    ['puts a line break in a header', () => ({ status: 401, headers: { Reason: 'a\r\nSet-Cookie: b' } })],
    ['never answers', () => new Promise(() => {})],
  ])('answer 500 when one %s', async (_, check) => {
    const { url, errors } = await started({ checks: [check as never], limits: { timeoutMs: 200 } })
    expect(await statusOf(url)).toBe(500)
    expect(errors).toMatchObject([{ code: 'callback-failed' }])
  })

  test('do not hold up a close', async () => {
    const asked = deferred()
    const { url, server } = await started({ checks: [() => new Promise(() => asked.resolve())] })
    const status = statusOf(url)
    await asked.promise
    await server.close()
    expect(await status).toBe(503)
  })
})

describe('allowedOrigins', () => {
  test.each([
    ['https://app.example.com', 101],
    ['capacitor://localhost', 101],
    [undefined, 101],
    ['http://app.example.com', 403],
    ['https://app.example.com:8443', 403],
    ['https://app.example.com.example.org', 403],
    ['null', 403],
  ])('answers the origin %s with %i', async (origin, status) => {
    const { url } = await started({
      allowedOrigins: [' HTTPS://App.Example.com:443/ ', 'capacitor://localhost'],
    })
    expect(await statusOf(url, { origin })).toBe(status)
  })

  test.each(['*', 'example.com', 'localhost:3000', 'https://*.example.com'])(
    'refuses the entry %j',
    (origin) => {
      expect(() => unstarted({ allowedOrigins: [origin] })).toThrow('exact origins')
    },
  )
})
