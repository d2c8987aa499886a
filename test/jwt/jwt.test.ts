import { build } from 'esbuild'
import { UnsecuredJWT } from 'jose'
import { describe, expect, it, onTestFinished } from 'vitest'
import { webSocketConnector } from 'ysync-connector'
import { jwtAuthorize } from 'ysync-connector/jwt'
import { createServer } from 'ysync-connector/server'
import { client } from '../support/peers.js'
import { inSeconds, issuer, keyPair, SECRET, sign } from './issuer.js'

const OTHER = 'another made-up secret, just as long'

async function judge(token, options = {}, docId = 'notes') {
  let reason
  const authorize = jwtAuthorize({ secret: SECRET, onRefusal: (given) => (reason = given), ...options })
  return { ...(await authorize({ docId, token: await token })), reason }
}

describe('a token', () => {
  it('gives the identity and the expiry', async () => {
    const exp = inSeconds(60)
    const grant = { access: 'write', identity: 'ada', expiresAt: new Date(exp * 1000) }
    expect(await judge(sign({ exp }))).toEqual(grant)
    expect(await judge(`Bearer ${await sign({ exp, sub: 7 })}\n`)).toEqual({ ...grant, identity: '7' })
  })

  it.each([
    ['notes', 'write'],
    ['notes2', 'deny'],
    ['Notes', 'deny'],
    ['team/a', 'read'],
    ['team/ada/a', 'write'],
    ['team', 'deny'],
    ['*', 'write'],
    ['other', 'deny'],
  ])('for ids and prefixes gives %j the access %s', async (docId, access) => {
    const ysync = { read: ['notes', { prefix: 'team/' }], write: ['notes', '*', { prefix: 'team/ada/' }] }
    expect(await judge(sign({ ysync }), {}, docId)).toMatchObject({ access })
  })

  it('may keep its rights in a claim of another name', async () => {
    const claim = 'https://example.com/docs'
    expect(await judge(sign({ [claim]: { read: [{ prefix: '' }] } }), { claim })).toMatchObject({
      access: 'read',
    })
  })

  const header = (fields) => Buffer.from(JSON.stringify(fields)).toString('base64url')
  it.each([
    [/there is none/, () => undefined],
    [/no JWT/, () => 'hello'],
    [/no JWT/, () => 'a.b.c'],
    [/signature/, () => sign({}, OTHER)],
    [/signature/, () => sign({ exp: 1 }, OTHER)],
    [/algorithm/, () => sign({}, SECRET, { alg: 'HS512' })],
    [/algorithm/, () => new UnsecuredJWT({ exp: inSeconds(60), ysync: { write: ['notes'] } }).encode()],
    [/unsupported$/, () => `${header({ alg: 'HS256', crit: ['words'], words: 1 })}.e30.AA`],
    [/"exp" claim is missing/, () => sign({ exp: undefined })],
    [/not in seconds/, () => sign({ exp: Date.now() })],
    [/"sub"/, () => sign({ sub: {} })],
    [/"ysync"/, () => sign({ ysync: undefined })],
    [/"ysync"/, () => sign({ ysync: { write: 'notes' } })],
    [/"ysync"/, () => sign({ ysync: { write: [{}, null] } })],
  ])('is denied with the reason %s', async (reason, token) => {
    expect(await judge(token())).toEqual({ access: 'deny', reason: expect.stringMatching(reason) })
  })

  it('must be from the issuer and for the audience', async () => {
    const options = { issuer: 'us', audience: 'sync' }
    expect((await judge(sign({ iss: 'us', aud: ['web', 'sync'] }), options)).access).toBe('write')
    expect((await judge(sign({ iss: 'them', aud: 'sync' }), options)).reason).toMatch(/"iss" claim is wrong/)
    expect((await judge(sign({ iss: 'us' }), options)).reason).toMatch(/"aud" claim is missing/)
  })

  it('may be signed with any of several secrets', async () => {
    for (const key of [SECRET, OTHER]) {
      expect((await judge(sign({}, key), { secret: [SECRET, Buffer.from(OTHER)] })).access).toBe('write')
    }
  })

  it('may come from a clock that is a little ahead', async () => {
    expect(await judge(sign({ nbf: inSeconds(10) }))).toMatchObject({ access: 'write', reason: undefined })
  })
})

describe('a JWKS URL', () => {
  function asking(jwksUrl: string, options = {}) {
    const authorize = jwtAuthorize({ jwksUrl, ...options })
    return async (token) => (await authorize({ docId: 'notes', token: await token })).access
  }

  it('takes a key that has just been added, and denies unknown ones without a fetch for each', async () => {
    const [old, fresh, forged] = await Promise.all(['1', '2', '3'].map((kid) => keyPair(kid, 'ES256')))
    const keys = await issuer(old.jwk)
    const ask = asking(keys.url, { algorithms: ['es256'] })
    expect(await ask(old.sign())).toBe('write')
    keys.keys = [fresh.jwk]
    const tokens = [await fresh.sign(), ...Array(50).fill(await forged.sign())]
    expect(await Promise.all(tokens.map(ask))).toEqual(['write', ...Array(50).fill('deny')])
    expect(keys.fetches).toBeLessThanOrEqual(3)
  })

  it('tries each key for a token that names none, and pins the algorithm', async () => {
    const [first, second, curve] = await Promise.all([keyPair(), keyPair(), keyPair(undefined, 'ES256')])
    const ask = asking((await issuer(first.jwk, second.jwk, curve.jwk)).url)
    expect(await ask(second.sign())).toBe('write')
    expect(await ask(curve.sign())).toBe('deny')
    expect(await ask(sign({}, JSON.stringify(first.jwk)))).toBe('deny')
  })

  it('that fails denies nobody for good', async () => {
    const key = await keyPair('1')
    const keys = await issuer(key.jwk)
    const ask = asking(`${keys.url}?key=private`)
    keys.status = 503
    await expect(ask(key.sign())).rejects.toThrow(/Cannot get the keys from http:\S+jwks.json: .*200 OK/)
    keys.status = 200
    expect(await ask(key.sign())).toBe('write')
  })
})

it.each([
  [undefined, /exactly one/],
  [{ secret: undefined }, /exactly one/],
  [{ secret: SECRET, jwksUrl: 'https://example.com' }, /exactly one/],
  [{ secret: '' }, /32 bytes/],
  [{ secret: [] }, /32 bytes/],
  [{ secret: [SECRET, undefined] }, /32 bytes/],
  [{ secret: `-----BEGIN PUBLIC KEY-----\n${SECRET}` }, /PEM/],
  [{ secret: SECRET, audiance: 'a' }, /"audiance"/],
  [{ secret: SECRET, audience: '' }, /audience/],
  [{ secret: SECRET, algorithms: ['none'] }, /HS256/],
  [{ secret: SECRET, algorithms: [] }, /HS256/],
  [{ jwksUrl: 'https://example.com', algorithms: ['HS256'] }, /RS256/],
  [{ jwksUrl: 'http://example.com' }, /https/],
  [{ jwksUrl: 'example.com' }, /https/],
])('refuses the options %j', (options, message) => {
  expect(() => jwtAuthorize(options)).toThrow(message)
})

describe('on a server', () => {
  async function connect(token, options = {}) {
    const server = createServer({ authorize: jwtAuthorize({ secret: SECRET }) })
    onTestFinished(() => server.close())
    const { url } = await server.listen({ host: '127.0.0.1', port: 0 })
    const connection = client({}, 'notes').connect(webSocketConnector(url), { token, ...options })
    return { server, connection }
  }

  it.each([{ exp: inSeconds(-5) }, { exp: 1 }, { nbf: inSeconds(500) }])(
    'a client whose token has %j comes back with a fresh one',
    async (claims) => {
      let attempts = 0
      const { server, connection } = await connect(() => sign(attempts++ ? {} : claims))
      await connection.whenSynced()
      expect([attempts, server.connections().map(({ identity }) => identity)]).toEqual([2, ['ada']])
    },
  )

  it('a forged token is final', async () => {
    const { connection } = await connect(await sign({}, OTHER))
    await expect(connection.whenSynced()).rejects.toMatchObject({ code: 'unauthorized', retryable: false })
  })
})

it('bundles for a platform that is not Node', async () => {
  const entryPoints = ['src/jwt/index.ts']
  const { metafile } = await build({
    entryPoints,
    bundle: true,
    platform: 'neutral',
    write: false,
    metafile: true,
  })
  expect(Object.values(metafile.outputs).flatMap(({ imports }) => imports)).toEqual([])
})
