import { once } from 'node:events'
import { request, type Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import express from 'express'
import fastify from 'fastify'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createServer } from 'ysync-connector/server'
import { createServer as createPortable } from 'ysync-connector/server/portable'
import { started, unstarted } from '../server/helpers.js'
import { controlled, storedText } from '../storage/helpers.js'
import { as, byToken, caller, outcome, updateOf, withApi } from './helpers.js'

const APPS: Record<string, () => Promise<Server>> = {
  async Express() {
    const app = express().use(express.raw({ type: () => true }))
    const host = app.get('/v1/users', (_, response) => response.send('ours')).listen(0, '127.0.0.1')
    await once(host, 'listening')
    return host
  },
  async Fastify() {
    const app = fastify().get('/v1/users', () => 'ours')
    await app.listen({ port: 0, host: '127.0.0.1' })
    return app.server
  },
}

test.each(Object.keys(APPS))('mounted on %s, it takes only its own routes', async (name) => {
  const host = await APPS[name]()
  onTestFinished(() => host.close().closeAllConnections())
  const { server } = unstarted({ api: { path: 'v1/' }, http: true })
  server.mount(host, { path: '/sync' })
  const base = `http://127.0.0.1:${(host.address() as AddressInfo).port}/v1`
  const { post, get, text } = caller(base)
  await post('/a', updateOf('one'))
  expect([await text(), await (await fetch(`${base}/users`)).text()]).toEqual(['one', 'ours'])

  const second = unstarted({ api: { path: '/v1' } }).server
  expect(() => second.mount(host, { path: '/other' })).toThrow(/another api.path/)
  await server.close()
  expect((await get('/a')).headers.get('cache-control')).toBeNull()
  second.mount(host, { path: '/other' })
  expect(await outcome(get('/a'))).toBe('404 not-found')
})

test('the portable server answers it, and gives its checks the request', async () => {
  const check = vi.fn()
  const server = createPortable({ api: true, checks: [check] })
  onTestFinished(() => server.close())
  const { post, text } = caller('http://localhost/api', (request) => server.handleRequest(request))
  await post('/a', updateOf('one'))
  expect(await text()).toBe('one')
  expect(check).toHaveBeenCalledWith(expect.any(Request))
  const other = new Request('http://localhost/api/documents2')
  expect(await server.handleRequest(other)).toBeUndefined()
  expect(await outcome(server.handleApi(other))).toBe('404 not-found')
})

test('it is off unless asked for', async () => {
  const { server, http } = await started()
  expect(await (await caller(`${http}/api`).post('/a', updateOf('one'))).text()).toBe('okay')
  expect(await server.context.list()).toEqual([])
  await expect(server.handleApi(new Request(http))).rejects.toThrow(/api: true/)
})

test('options that cannot work are refused', () => {
  expect(() => createServer({ api: true, mode: 'relay' })).toThrow(/relay keeps no document/)
  expect(() => createServer({ api: { path: 'https://example.com' } })).toThrow(/api.path/)
  expect(() => createServer({ api: { prefix: '/' } as never })).toThrow(/"prefix"/)
})

/** A write whose body never ends. */
function unfinished(http: string, path: string) {
  const upload = request(`${http}/api/documents${path}`, { method: 'POST', headers: as('manage') })
  upload.on('error', () => {}).write(updateOf('two'))
  onTestFinished(() => void upload.destroy())
  return upload
}

test('a body that is cut off is not taken for a whole one', async () => {
  const authorize = vi.fn(byToken)
  const { server, http, post, text } = await withApi({ authorize })
  await post('/a', updateOf('one'))
  const upload = unfinished(http, '/a/reset')
  await expect.poll(() => authorize).toHaveBeenCalledTimes(2)
  const refused = new Promise((resolve) => server.once('refusal', resolve))
  upload.destroy()
  await refused
  expect(await text()).toBe('one')
})

describe('a store', () => {
  test('that hangs gives 504, and a write that was waiting its turn is dropped', async () => {
    const { storage, control } = controlled('append')
    const { post, text } = await withApi({ storage, limits: { timeoutMs: 500 } })
    await post('/a', updateOf('one'))
    control.holding = true
    const write = (words: string) => outcome(post('/a', updateOf(words), { 'if-match': '*' }))
    const first = write('two')
    await expect.poll(() => control.held.length).toBe(1)
    expect([await write('three'), await first]).toEqual(['504 timeout', '504 timeout'])
    control.release()
    expect(await write('')).toBe('204')
    expect(['onetwo', 'twoone']).toContain(await text())
  })

  test.each([
    ['chunks', '/a'],
    ['list', ''],
  ] as const)('whose %s fails gives 503, and not its words', async (method, path) => {
    const { storage, control } = controlled(method)
    const { get, errors } = await withApi({ storage })
    control.failing = true
    const answer = await get(path)
    expect([answer.status, await answer.json()]).toEqual([
      503,
      { code: 'storage-failed', message: expect.not.stringContaining('fire') },
    ])
    expect(errors[0].message).toContain('disk on fire')
  })
})

test('a closing server finishes the writes that it has taken, and turns the rest away', async () => {
  const { storage, control } = controlled('append')
  const authorize = vi.fn(byToken)
  const { server, http, post, errors } = await withApi({ storage, authorize })
  control.holding = true
  const taken = post('/a', updateOf('one'))
  const slow = once(unfinished(http, '/b'), 'response')
  await expect.poll(() => [control.held.length, authorize.mock.calls.length]).toEqual([1, 2])
  const closed = server.close()
  const late = caller(`${http}/api`, (request) => server.handleApi(request))
  expect(await outcome(late.get('/a'))).toBe('503 shutting-down')
  control.release()
  expect([await outcome(taken), (await slow)[0].statusCode]).toEqual(['204', 503])
  await closed
  expect([await storedText(controlled('append', storage.store).storage, 'a'), errors]).toEqual(['one', []])
})
