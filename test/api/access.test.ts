import { describe, expect, test, vi } from 'vitest'
import { jwtAuthorize } from 'ysync-connector/jwt'
import { memoryStorage } from 'ysync-connector/storage'
import { inSeconds, SECRET, sign } from '../jwt/issuer.js'
import { ours, sample } from '../server/helpers.js'
import { as, byToken, outcome, updateOf, withApi } from './helpers.js'

const LEVELS = ['deny', 'read', 'write', 'manage']

test.each([
  ['GET', '', 'manage'],
  ['GET', '/a', 'read'],
  ['HEAD', '/a', 'read'],
  ['POST', '/a', 'write'],
  ['DELETE', '/a', 'manage'],
  ['POST', '/a/reset', 'manage'],
  ['POST', '/a/shrink', 'manage'],
  ['GET', '/a/versions', 'read'],
  ['POST', '/a/versions', 'write'],
  ['GET', '/a/versions/V', 'read'],
  ['DELETE', '/a/versions/V', 'manage'],
  ['POST', '/a/versions/V/restore', 'manage'],
])('%s %s needs %s', async (method, path, needed) => {
  const { call, post, json, etag } = await withApi({ storage: memoryStorage(), versions: true })
  await post('/a', updateOf('one'))
  const { id } = await (await post('/a/versions')).json()
  const state = async () => [await etag(), await json('/a/versions')]
  const before = await state()
  const body = method === 'POST' && ['/a', '/a/reset'].includes(path) ? updateOf('two') : undefined
  const attempt = (headers) => call(method, path.replace('V', id), body, headers)

  const stranger = await attempt({ authorization: '' })
  expect([stranger.status, stranger.headers.get('www-authenticate')]).toEqual([401, 'Bearer'])
  for (const level of LEVELS.slice(0, LEVELS.indexOf(needed)))
    expect((await attempt(as(level))).status).toBe(403)
  expect(await state()).toEqual(before)
  expect((await attempt(as(needed))).ok).toBe(true)
})

test('with no authorize, anyone may write and nobody may manage', async () => {
  const { call, post, get } = await withApi({ authorize: undefined })
  expect(await outcome(post('/a', updateOf('one')))).toBe('204')
  for (const answer of [get(''), call('DELETE', '/a'), post('/a/shrink')])
    expect(await outcome(answer)).toBe('403 unauthorized')
})

test('on a socket, manage is write', async () => {
  const { server, url, text } = await withApi()
  const peer = ours(url, { docId: 'a', token: 'manage' })
  peer.type('one')
  await peer.connection.flush()
  expect([await text(), server.connections()[0].peerAccess]).toEqual(['one', 'write'])
  expect(() => server.setAccess({ docId: 'a' }, 'manage' as never)).toThrow(/must be 'write'/)
})

describe('a list', () => {
  test('is not given away by a hook that knows nothing of lists', async () => {
    const { get } = await withApi({
      authorize: ({ docId }) =>
        ['', 'a'].includes(docId) || docId.split('/')[0] === 'team' ? 'manage' : 'write',
      isValidDocId: (docId) => /^[\w/]+$/.test(docId),
    })
    for (const prefix of ['', 'a', 'team'])
      expect(await outcome(get(`?prefix=${prefix}`))).toBe('403 unauthorized')
    expect(await outcome(get('?prefix=team/'))).toBe('200')
  })

  test("needs a JWT's prefix right", async () => {
    const { call, get } = await withApi({ authorize: jwtAuthorize({ secret: SECRET }) })
    const ysync = { manage: ['a', 'a\x7f', { prefix: 'team/' }], write: [{ prefix: '' }] }
    const token = as(await sign({ ysync }))
    for (const prefix of ['', 'a', 'team'])
      expect(await outcome(get(`?prefix=${prefix}`, token))).toBe('403 unauthorized')
    for (const prefix of ['team/', 'team/x'])
      expect(await outcome(get(`?prefix=${prefix}`, token))).toBe('200')
    expect(await outcome(call('DELETE', '/a', undefined, token))).toBe('204')
    expect(await outcome(call('DELETE', '/ab', undefined, token))).toBe('403 unauthorized')
    expect(await outcome(get('/a', as(await sign({ ysync, exp: inSeconds(-60) }))))).toBe(
      '401 access-expired',
    )
  })
})

test('a bad id never reaches authorize', async () => {
  const authorize = vi.fn(byToken)
  const { get } = await withApi({ authorize, isValidDocId: (docId) => docId !== 'secret' })
  for (const path of ['/secret', '/a%00ysync-lives', `/${'x'.repeat(1025)}`, '?prefix=%0A'])
    expect(await outcome(get(path))).toBe('400 refused')
  expect(authorize).not.toHaveBeenCalled()
})

test('no body is read before access is granted', async () => {
  const { server } = await withApi()
  const pull = vi.fn()
  const init = { method: 'POST', body: new ReadableStream({ pull }, { highWaterMark: 0 }), duplex: 'half' }
  const request = new Request('http://localhost/api/documents/a', { ...init, headers: as('read') })
  expect(await outcome(server.handleApi(request))).toBe('403 read-only')
  expect(pull).not.toHaveBeenCalled()
})

test("a hook's failure is reported, and its words are not shown", async () => {
  const { get, errors } = await withApi({ authorize: () => Promise.reject(new Error('password=1')) })
  const answer = await get('/a')
  expect([answer.status, answer.headers.get('retry-after')]).toEqual([503, '1'])
  expect(await answer.json()).toEqual({
    code: 'callback-failed',
    message: expect.not.stringContaining('password'),
  })
  expect(errors).toMatchObject([{ message: 'authorize failed: password=1' }])
})

test('checks run, and a refusal is told and counted', async () => {
  const { server, url, get } = await withApi({
    checks: [
      ({ headers }) => (headers['x-flood'] ? { status: 429, headers: { 'Retry-After': '9' } } : undefined),
    ],
    limits: { maxSockets: 1 },
  })
  const refused = vi.fn()
  server.on('refusal', refused)
  await ours(url, { token: 'read' }).connection.whenSynced()
  expect(await outcome(get('/a'))).toBe('404 not-found')
  const answer = await get('/a', { 'x-flood': '1' })
  expect([await outcome(answer), answer.headers.get('retry-after')]).toEqual(['429 refused', '9'])
  await get('', as('write'))
  expect(refused.mock.calls).toMatchObject([
    [{ docId: 'a', status: 429 }],
    [{ status: 403, identity: 'write' }],
  ])
  expect(sample(server.metrics(), 'refusals_total{reason="http-429"}')).toBe(1)
  await expect(server.handleApi(new Request('http://localhost/api/documents/a'))).rejects.toThrow(/checks/)
})

describe('a page', () => {
  const origin = 'https://app.example.com'
  const corsOf = ({ headers }: Response) =>
    ['origin', 'credentials'].map((name) => headers.get(`access-control-allow-${name}`))

  test('of another origin may use a token, but no cookies', async () => {
    const { http, call, post } = await withApi({ authorize: () => 'manage' })
    const preflight = await call('OPTIONS', '/a', undefined, {
      origin,
      'access-control-request-headers': 'if-match',
    })
    expect([preflight.status, preflight.headers.get('access-control-allow-headers')]).toEqual([
      204,
      'if-match',
    ])
    expect(corsOf(await post('/a', updateOf('one'), { origin }))).toEqual(['*', null])

    const cookie = 'session=1'
    for (const headers of [
      { origin, cookie },
      { origin: 'null', cookie },
      { origin, authorization: 'Basic YTpi' },
      { origin: http, cookie, 'sec-fetch-site': 'same-site' },
    ])
      expect(await outcome(post('/a/shrink', undefined, headers))).toBe('403 refused')
    for (const headers of [
      { origin: http, cookie },
      { origin, cookie, 'sec-fetch-site': 'same-origin' },
    ])
      expect(await outcome(post('/a/shrink', undefined, headers))).toBe('204')
  })

  test('must be in allowedOrigins, if there are any, and may then use cookies', async () => {
    const { get } = await withApi({ allowedOrigins: [origin] })
    const answer = await get('/a', { origin, cookie: 'session=1' })
    expect([answer.status, ...corsOf(answer)]).toEqual([404, origin, 'true'])
    expect(answer.headers.get('access-control-expose-headers')).toContain('ETag')
    const refusal = await get('/a', { origin: 'https://other.example.com' })
    expect([refusal.status, ...corsOf(refusal)]).toEqual([403, null, null])
  })
})
