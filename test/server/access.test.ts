import { randomUUID } from 'node:crypto'
import { describe, expect, test, vi } from 'vitest'
import * as Y from 'yjs'
import { broadcastChannelConnector, SyncError } from 'ysync-connector'
import type { AccessRequest, Authorize, Decision } from 'ysync-connector/server'
import { deferred } from '../../src/base/promises.js'
import { client, DOC } from '../support/peers.js'
import { bare, ours, PROTOCOLS, started, STEP_1, unstarted } from './helpers.js'

/** A token is "name" or "name:access". */
const byToken: Authorize = ({ token = '' }) => {
  const [identity, access = 'write'] = token.split(':')
  return { access: access as Decision, identity }
}
const inMs = (ms: number) => new Date(Date.now() + ms)

describe.each(PROTOCOLS)('over the %s protocol', (protocol) => {
  const join = async (url: string, token: string, docId?: string) => {
    const peer = ours(url, { protocol, token, docId })
    await peer.connection.whenSynced()
    return peer
  }

  test('slow authentication completes, and nothing is loaded or sent before it', async () => {
    const firstContent = vi.fn(({ doc }) => doc.getText('body').insert(0, 'secret'))
    const before: unknown[] = []
    const { url } = await started({
      hooks: { firstContent },
      async authorize() {
        await new Promise((resolve) => setTimeout(resolve, 500))
        before.push(firstContent.mock.calls.length, peer.read(), peer.connection.status)
        return 'write' as const
      },
    })
    const peer = ours(url, { protocol })
    await peer.connection.whenSynced()
    expect(before).toEqual([0, '', 'syncing'])
    expect(peer.read()).toBe('secret')
  })

  test('a denied client gets one final error, and the document is never loaded', async () => {
    const authorize = vi.fn(() => 'deny' as const)
    const firstContent = vi.fn()
    const { url, errors } = await started({ authorize, hooks: { firstContent } })
    expect(await ours(url, { protocol }).connection.closed).toMatchObject({
      code: 'unauthorized',
      retryable: false,
    })
    expect([authorize.mock.calls.length, firstContent.mock.calls.length, errors.length]).toEqual([1, 0, 0])
  })

  test('a reader’s edit reaches nobody, it is told, and its presence works', async () => {
    const { url, read } = await started({ authorize: byToken })
    const writer = await join(url, 'ada')
    const reader = await join(url, 'bob:read')
    reader.type('no')
    await expect(reader.connection.flush()).rejects.toMatchObject({ code: 'read-only' })
    reader.awareness.setLocalStateField('name', 'bob')
    await expect.poll(writer.names).toEqual(['bob'])
    expect([await read(), writer.read()]).toEqual(['', ''])
  })

  test('a tab that knows it is read-only posts no edits to its neighbours', async () => {
    const { url, read } = await started({ authorize: byToken })
    const [writer, reader] = [await join(url, 'ada'), await join(url, 'bob:read')]
    const name = randomUUID()
    const neighbour = client()
    await Promise.all(
      [writer, reader, neighbour].map((tab) => tab.connect(broadcastChannelConnector(name)).whenSynced()),
    )
    reader.type('smuggled')
    // The neighbour has no server, so this presence follows the edit on the channel.
    reader.awareness.setLocalStateField('name', 'bob')
    await expect.poll(neighbour.names).toEqual(['bob'])
    writer.type('fine')
    await writer.connection.flush()
    await expect.poll(neighbour.read).toBe('fine')
    expect([await read(), writer.read()]).toEqual(['fine', 'fine'])
  })

  test('a viewer’s formatting clean-up is neither refused nor pending', async () => {
    const { url } = await started({ authorize: byToken })
    const [ada, bob, viewer] = [await join(url, 'ada'), await join(url, 'bob'), await join(url, 'eve:read')]
    ada.type('hello')
    await expect.poll(() => [bob.read(), viewer.read()]).toEqual(['hello', 'hello'])
    for (const writer of [ada, bob]) writer.text.format(0, 5, { bold: true })
    await Promise.all([ada, bob].map(({ connection }) => connection.flush()))
    await expect.poll(() => Y.decodeStateVector(Y.encodeStateVector(viewer.doc)).size).toBe(2)
    await viewer.connection.flush()
    expect(viewer.text.toDelta()).toEqual([{ insert: 'hello', attributes: { bold: true } }])
    expect([viewer.connection.status, viewer.connection.pending, viewer.codes()]).toEqual(['synced', 0, []])
  })

  test('after an outage in which its token expired, a client gets a new one and uploads its edits', async () => {
    let current = 'old'
    const authorize: Authorize = ({ token }) => (token === current ? 'write' : 'deny')
    const first = await started({ authorize })
    const peer = ours(first.url, { protocol, token: () => current })
    await peer.connection.whenSynced()
    await first.server.close()
    current = 'new'
    peer.type('offline')
    const { read } = await started({ authorize }, first.port)
    await peer.connection.flush()
    expect(await read()).toBe('offline')
  })

  test('a grant that has already expired lets the client try again', async () => {
    const { url } = await started({
      authorize: ({ token }) => ({ access: 'write', expiresAt: inMs(token === '1' ? -1 : 1e6) }),
    })
    let count = 0
    const peer = ours(url, { protocol, token: () => String(++count) })
    await peer.connection.whenSynced()
    expect(peer.codes()).toEqual(['access-expired'])
  })

  test('withdrawn access means no more writes, no more content, and a reason', async () => {
    const { url, server, read } = await started({ authorize: byToken })
    const [ada, bob] = [await join(url, 'ada'), await join(url, 'bob')]
    expect(server.setAccess({ identity: 'bob' }, 'deny')).toBe(1)
    bob.type('late')
    ada.type('secret')
    expect(await bob.connection.closed).toMatchObject({ code: 'unauthorized' })
    await ada.connection.flush()
    expect([await read(), bob.read()]).toEqual(['secret', 'late'])
  })

  test('access that expires ends with a reason that invites a return', async () => {
    const expiresAt = inMs(1500)
    const { url, server } = await started({ authorize: () => ({ access: 'write', expiresAt }) })
    const peer = ours(url, { protocol, token: 'same', reconnect: false })
    await peer.connection.whenSynced()
    expect(await peer.connection.closed).toMatchObject({ code: 'access-expired', retryable: true })
    expect(server.connections()).toEqual([])
  })

  test('a renewed token keeps the connection, with the access that it grants', async () => {
    const { url, server } = await started({
      authorize: ({ token }) =>
        token === '1'
          ? { access: 'write', expiresAt: inMs(3000) }
          : { access: 'read', expiresAt: inMs(1e10) },
    })
    const onConnect = vi.fn()
    server.on('connect', onConnect)
    let count = 0
    const peer = ours(url, { protocol, token: () => String(++count) })
    await expect.poll(() => peer.connection.access).toBe('read')
    expect([onConnect.mock.calls.length, count, peer.codes()]).toEqual([1, 2, []])
  })

  test.each([
    ['is denied', 'ada:deny', 'unauthorized'],
    ['is someone else’s', 'bob', 'access-expired'],
  ])('a renewed token that %s ends the connection', async (_, next, code) => {
    const { url, server } = await started({ authorize: byToken })
    const tokens = ['ada', next]
    const { connection } = ours(url, { protocol, token: () => tokens.shift(), reconnect: false })
    await connection.whenSynced()
    server.connections()[0].requestToken()
    expect(await connection.closed).toMatchObject({ code })
  })

  test('a hook that fails at renewal is reported, and the access runs on', async () => {
    const authorize = vi
      .fn()
      .mockReturnValueOnce('write')
      .mockRejectedValue(new Error('the database is down'))
    const { url, server, errors } = await started({ authorize })
    const peer = await join(url, 'ada')
    server.connections()[0].requestToken()
    await expect.poll(() => errors.map(({ code }) => code)).toEqual(['callback-failed'])
    peer.type('still')
    expect(await peer.connection.flush()).toBe('received')
  })

  test('a reader made a writer delivers the edits that were refused', async () => {
    const { url, server, read } = await started({ authorize: byToken })
    const peer = await join(url, 'bob:read')
    peer.type('draft')
    await expect(peer.connection.flush()).rejects.toMatchObject({ code: 'read-only' })
    server.setAccess({ docId: DOC }, 'write')
    await expect.poll(read).toBe('draft')
    expect(peer.connection.access).toBe('write')
  })

  test('a withdrawal also stops a client whose authorization is under way', async () => {
    const [asked, answer] = [deferred(), deferred()]
    const { url, server } = await started({
      async authorize() {
        asked.resolve()
        await answer.promise
        return { access: 'write', identity: 'bob' } as const
      },
    })
    const { connection } = ours(url, { protocol })
    await asked.promise
    server.setAccess({ identity: 'bob' }, 'deny')
    answer.resolve()
    expect(await connection.closed).toMatchObject({ code: 'unauthorized' })
  })

  test('authorize sees the id as the context uses it', async () => {
    const authorize = vi.fn<Authorize>(() => 'write')
    const { url, server } = await started({ authorize })
    await join(url, 'a token', 'a/b c?d%20é')
    expect(authorize.mock.calls[0][0]).toMatchObject({ docId: 'a/b c?d%20é', token: 'a token' })
    expect(server.connections().map(({ docId }) => docId)).toEqual(['a/b c?d%20é'])
  })

  test.each([
    ['the rule', 'Notes'],
    ['its length', 'a'.repeat(1025)],
    ['a control character', 'a\nb'],
  ])('an id refused for %s never reaches authorize', async (_, docId) => {
    const authorize = vi.fn()
    const { url } = await started({ authorize, isValidDocId: (id) => id === id.toLowerCase() })
    expect(await ours(url, { protocol, docId }).connection.closed).toMatchObject({ code: 'refused' })
    expect(authorize).not.toHaveBeenCalled()
  })
})

describe('a hook that fails', () => {
  const throwing = (thrown: unknown) => () => {
    throw thrown
  }
  test.each<[string, unknown]>([
    ['throws a very long message', throwing(new Error('secret '.repeat(10_000)))],
    ['throws an error with a string code', throwing(Object.assign(new Error('secret'), { code: 'ESECRET' }))],
    ['throws a SyncError', throwing(new SyncError('storage-failed', 'secret'))],
    ['throws undefined', throwing(undefined)],
    ['throws what has no text', throwing(Object.create(null))],
    ['answers nothing', () => undefined],
    ['answers true', () => true],
    ['gives an expiry that is no Date', () => ({ access: 'write', expiresAt: 1_800_000_000 })],
    ['never answers', () => new Promise(() => {})],
  ])('and %s gives a valid close frame with nothing internal', async (_, authorize) => {
    const { url, errors, server } = await started({
      authorize: authorize as Authorize,
      limits: { timeoutMs: 1000 },
    })
    const peer = await bare(`${url}/${DOC}`)
    peer.send({ type: 'hello', version: 1, capabilities: ['close'] }, STEP_1)
    expect(await peer.closed).toEqual([1013, 'callback-failed'])
    expect(peer.messages()).toEqual([
      { type: 'close', code: 'callback-failed', message: 'callback-failed', retryable: true },
    ])
    expect(errors).toMatchObject([{ code: 'callback-failed', message: expect.stringContaining('authorize') }])
    expect(server.connections()).toEqual([])
  })

  test('lets nobody in when isValidDocId returns a promise', async () => {
    const { url, errors } = await started({ isValidDocId: (async () => false) as never })
    expect(await ours(url, { reconnect: false }).connection.closed).toMatchObject({ code: 'callback-failed' })
    expect(errors[0].message).toContain('true or false')
  })
})

test.each([
  ['?token=query', { authorization: 'Bearer header' }, 'query'],
  ['', { authorization: 'bearer  header' }, 'header'],
  ['?token=', { authorization: 'Basic abc' }, undefined],
])('with the query %j and the headers %j the token is %j', async (search, headers, token) => {
  const asked = deferred<AccessRequest>()
  const { url } = await started({ authorize: (request) => (asked.resolve(request), 'deny') })
  const peer = await bare(`${url}/${DOC}${search}`, { headers })
  peer.send(STEP_1)
  const request = await asked.promise
  expect(request.token).toBe(token)
  expect([request.headers.authorization, request.query.toString()]).toEqual([
    headers.authorization,
    search.slice(1),
  ])
  expect(await peer.closed).toEqual([4403, 'unauthorized'])
  expect(peer.messages()).toEqual([{ type: 'denied', reason: 'unauthorized' }])
})

describe('setAccess', () => {
  test('finds connections by document, by the fields of an identity, or by both', async () => {
    const { url, server } = await started({
      authorize: ({ token }) => ({ access: 'write', identity: { id: token, team: 'red' } }),
    })
    const peers = [
      ['a', 'ada'],
      ['b', 'ada'],
      ['b', 'bob'],
    ].map(([docId, token]) => ours(url, { docId, token }))
    await Promise.all(peers.map(({ connection }) => connection.whenSynced()))
    expect(server.setAccess({ docId: 'b', identity: { id: 'ada' } }, 'read')).toBe(1)
    await expect
      .poll(() => peers.map(({ connection }) => connection.access))
      .toEqual(['write', 'read', 'write'])
    const targets = [{ docId: 'b' }, { identity: { team: 'red' } }, { identity: 'ada' }, { docId: 'c' }]
    expect(targets.map((target) => server.setAccess(target, 'read'))).toEqual([2, 3, 0, 0])
  })

  test.each([
    {},
    { identity: undefined },
    { docId: 'a', identity: undefined },
    { identity: {} },
    { identity: { id: undefined } },
    { doc: 'a' },
    'a',
  ])('refuses the target %o rather than reach everyone', (target) =>
    expect(() => unstarted().server.setAccess(target as never, 'write')).toThrow('The target must be'),
  )

  test('refuses an unknown access', () => {
    expect(() => unstarted().server.setAccess({ docId: 'a' }, 'none' as never)).toThrow(
      "'write', 'read' or 'deny'",
    )
  })
})
