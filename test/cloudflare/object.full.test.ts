import { once } from 'node:events'
import { HocuspocusProvider, HocuspocusProviderWebsocket } from '@hocuspocus/provider'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import { as, caller, outcome, updateOf } from '../api/helpers.js'
import { root, run } from '../support/checkout.js'
import { startStage } from './stage.js'

let stage
beforeAll(async () => {
  stage = await startStage()
})
afterAll(() => stage.stop())

test('the example runs', async () => {
  const { stdout } = await run(process.execPath, ['--import', 'tsx', 'examples/cloudflare/main.js'], root)
  expect(stdout).toBe("alice's edit is stored\nbob may read: Hello from a Durable Object\n")
})

test("the object's SQLite passes checkStorage", async () => {
  await expect(stage.callOn('Bare', 'checkStorage')).resolves.toBe(null)
}, 180_000)

test('our clients and stock ones share edits and cursors, under any id', async () => {
  const docId = 'a/b c/é?#%41'
  const ann = stage.ours(docId, 'ann:write')
  const sam = stage.stock(encodeURIComponent(docId), 'sam:write')
  ann.awareness.setLocalState({ cursor: 1 })
  sam.awareness.setLocalState({ cursor: 2 })
  ann.type('a')
  expect(await ann.connection.flush()).toBe('stored')
  await expect.poll(sam.text).toBe('a')
  sam.type('s')
  await expect.poll(ann.text).toBe('as')
  await expect.poll(() => [ann.cursors(), sam.cursors()]).toEqual([{ sam: 2 }, { ann: 1 }])
  expect(await stage.call('query', docId, 'SELECT DISTINCT doc_id FROM ysync_pages')).toEqual([
    { doc_id: docId },
  ])
  sam.provider.disconnect()
  await expect.poll(ann.cursors).toEqual({})
})

test('what was confirmed outlasts a kill, even if larger than a row, and clients bring back the rest', async () => {
  const large = 'ab'.repeat(2_500_000)
  const [ann, bob, sam] = [
    stage.ours('confirmed', 'ann:write'),
    stage.ours('unconfirmed', 'bob:write'),
    stage.stock('unconfirmed', 'sam:write'),
  ]
  ann.type(large)
  expect(await ann.connection.flush()).toBe('stored')
  ann.connection.close()
  bob.type('1')
  await bob.connection.flush()
  bob.type('2')
  await expect.poll(sam.text).toBe('12')
  sam.type('3')
  await stage.workerd.restart()

  const [first, second] = ['confirmed', 'unconfirmed'].map((docId) => stage.ours(docId, 'cat:read'))
  await first.connection.whenSynced()
  expect(first.text() === large).toBe(true)
  await expect.poll(second.text).toBe('123')
  expect(await bob.connection.flush()).toBe('stored')
})

test('edits that come close together share a write', async () => {
  const [ann, bob] = [stage.ours('typing', 'ann:write'), stage.ours('typing', 'bob:read')]
  ann.type('.')
  await ann.connection.flush()
  const [before, startedAt] = [await stage.usage('typing'), Date.now()]
  for (let count = 0; count < 50; count++) {
    ann.type('x')
    await once(bob.doc, 'update')
  }
  await ann.connection.flush()
  const rows = (await stage.usage('typing')).rowsWritten - before.rowsWritten
  expect(rows).toBeGreaterThan(0)
  expect(rows).toBeLessThanOrEqual((Date.now() - startedAt) / 1000 + 1)
})

test('a client that is denied is told so, and leaves nothing stored', async () => {
  const eve = stage.ours('private', 'eve:deny')
  eve.type('x')
  expect((await eve.connection.closed).code).toBe('unauthorized')
  expect(
    await stage.call('query', 'private', "SELECT 1 FROM sqlite_master WHERE name LIKE 'ysync%'"),
  ).toEqual([])
})

test('an identity that cannot outlast a hibernation is refused at once, with the cause', async () => {
  const huge = stage.ours('huge', 'huge:write')
  expect((await huge.connection.closed).code).toBe('limit-exceeded')
  expect((await stage.usage('huge')).events).toContainEqual(expect.stringMatching(/identity .* 16 KiB/))
})

test('the HTTP API reaches the object that has the document', async () => {
  const { call, get, post } = caller(`${stage.workerd.url.replace('ws', 'http')}/v1`, (request) => {
    request.headers.set('connection', 'close')
    return fetch(request)
  })
  const [path, manager] = ['/api%2Fé', as('max:manage')]
  const ann = stage.ours('api/é', 'ann:write')
  await ann.connection.whenSynced()
  expect(await outcome(post(path, updateOf('one'), as('rob:read')))).toBe('403 read-only')
  expect(await outcome(post(path, updateOf('one'), manager))).toBe('204')
  await expect.poll(() => ann.doc.getText('body').toJSON()).toBe('one')
  const read = await get(`${path}?roots=body:text`, manager)
  expect(await read.json()).toEqual({ body: 'one' })
  expect(await outcome(get('', manager))).toBe('404 not-found')

  const guarded = { ...manager, 'if-match': read.headers.get('etag') }
  expect(await outcome(post(`${path}/shrink`, undefined, guarded))).toBe('204')
  await expect.poll(() => ann.errors).toContain('document-reset')
  expect(await outcome(call('DELETE', path, undefined, guarded))).toBe('412 document-changed')
  expect(await outcome(call('DELETE', path, undefined, manager))).toBe('204')
  expect(await outcome(get(path, manager))).toBe('404 not-found')
})

test('requests are answered by their path, kind and origin', async () => {
  await expect(stage.workerd.get('/elsewhere')).rejects.toThrow('404')
  await expect(stage.workerd.get('/sync/plain')).rejects.toThrow('426')
  expect((await stage.usage('plain')).wakes).toBe(0)
  const [error] = await once(
    new WebSocket(`${stage.url}/origin`, { origin: 'https://other.example' }),
    'error',
  )
  expect(error.message).toContain('403')
})

test('the Hocuspocus protocol is refused, since it could name a document of another object', async () => {
  const websocketProvider = new HocuspocusProviderWebsocket({
    url: `${stage.url}/one`,
    WebSocketPolyfill: WebSocket,
  })
  const closed = new Promise((resolve) => websocketProvider.on('close', ({ event }) => resolve(event.code)))
  const provider = new HocuspocusProvider({ websocketProvider, name: 'another', token: 'hal:write' })
  onTestFinished(() => [provider, websocketProvider].forEach((each) => each.destroy()))
  provider.attach()
  expect(await closed).toBe(4400)
  expect([...new Set((await stage.usage('one')).events)]).toEqual(['refusal refused'])
})

test('a client that sends nonsense loses only its own socket', async () => {
  const ann = stage.ours('nonsense', 'ann:write')
  const socket = new WebSocket(`${stage.url}/nonsense?token=mal:write`)
  await once(socket, 'open')
  socket.send('some text')
  socket.send(Uint8Array.of(0, 0, 9))
  expect((await once(socket, 'close')).map(String)).toEqual(['4400', 'invalid-frame'])
  ann.type('a')
  expect(await ann.connection.flush()).toBe('stored')
})

test.each([
  ['Bare', { authorise: true }, 'No option is called "authorise"'],
  ['Bare', { storage: {} }, 'No option is called "storage"'],
  ['Bare', { writeIntervalMs: '1s' }, 'writeIntervalMs must be a number from 0 to 4000'],
  ['WithoutSqlite', {}, 'new_sqlite_classes'],
])('a mistake in setting up is named: %s %j', async (className, options, message) => {
  await expect(stage.callOn(className, 'make', 'mistakes', JSON.stringify(options))).rejects.toThrow(message)
})

test('the runtime has printed no error', () => {
  expect(stage.workerd.logged.filter((text) => /Uncaught|SyncError/.test(text))).toEqual([])
})
