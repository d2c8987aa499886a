import { expect, test } from 'vitest'
import * as Y from 'yjs'
import { createStorage, memoryStorage } from 'ysync-connector/storage'
import { docOf, history, viewOf } from '../content/random-edits.js'
import { docWith, ours, unstarted } from '../server/helpers.js'
import { Bus } from '../support/bus.js'
import { byToken, caller, change, outcome, updateOf, withApi } from './helpers.js'

/** A server that is called with no port between. */
function direct(options = {}) {
  const { server } = unstarted({ api: true, authorize: byToken, ...options })
  return { server, ...caller('http://localhost/api', (request) => server.handleApi(request)) }
}

test.each([1, 2, 3, 4, 5, 6, 7, 8])('the tag depends only on the state (seed %i)', async (seed) => {
  const { updates } = history(seed)
  const storage = memoryStorage()
  const [stepwise, merged] = [direct({ storage }), direct()]
  for (const update of updates) expect(await outcome(stepwise.post('/a', update))).toBe('204')
  await merged.post('/a', Y.encodeStateAsUpdate(docOf(updates)))
  const tag = await stepwise.etag()
  expect(tag).toMatch(/^"[\da-f]{32}"$/)
  expect(await merged.etag()).toBe(tag)

  const reloaded = direct({ storage: createStorage(storage.store) })
  const read = await reloaded.get('/a')
  expect(read.headers.get('etag')).toBe(tag)
  expect(viewOf(docOf([new Uint8Array(await read.arrayBuffer())]))).toEqual(viewOf(docOf(updates)))

  const handle = merged.server.context.open('a')
  expect(await merged.etag()).toBe(tag)
  handle.close()
  expect(await merged.etag()).toBe(tag)
})

test.each([false, true])('what waits in a document does not move the tag (held: %s)', async (isHeld) => {
  const { server, post, etag } = direct()
  const doc = docWith('one')
  await post('/a', Y.encodeStateAsUpdate(doc))
  const tag = await etag()
  if (isHeld) server.context.open('a')
  change(doc, (text) => text.insert(3, 'lost'))
  const waiting = change(doc, (text) => [text.insert(7, '!'), text.delete(4, 1)])
  await server.documents.use('a', (room) => room.receive([waiting], {}))
  expect(await etag()).toBe(tag)
})

test('a deletion makes every write with the old tag stale', async () => {
  const { url, call, get, post, etag, text } = await withApi({ storage: memoryStorage(), versions: true })
  await post('/a', updateOf('one'))
  const { id } = await (await post('/a/versions')).json()
  const old = await etag()
  expect(await outcome(get('/a', { 'if-none-match': old }))).toBe('304')
  const peer = ours(url, { docId: 'a', token: 'write' })
  await peer.connection.whenSynced()
  peer.doc.getText('body').delete(0, 1)
  await peer.connection.flush()
  expect(await outcome(get('/a', { 'if-none-match': old }))).toBe('200')

  const writes: [string, string, string, Uint8Array?][] = [
    ['POST', '/a', '204', updateOf('two')],
    ['POST', '/a/versions', '201'],
    ['POST', `/a/versions/${id}/restore`, '200'],
    ['DELETE', `/a/versions/${id}`, '204'],
    ['POST', '/a/shrink', '204'],
    ['POST', '/a/reset', '204', updateOf('new')],
    ['DELETE', '/a', '204'],
  ]
  for (const [method, path, , body] of writes)
    expect(await outcome(call(method, path, body, { 'if-match': old }))).toBe('412 document-changed')
  expect(await text()).toBe('ne')
  for (const [method, path, status, body] of writes)
    expect(await outcome(call(method, path, body, { 'if-match': await etag() }))).toBe(status)
  expect(await outcome(call('DELETE', '/a', undefined, { 'if-match': '*' }))).toBe('412 document-changed')
})

test('If-Match takes lists, a star, and tags that a proxy or a shell has changed', async () => {
  const { post, etag } = direct()
  await post('/a', updateOf('one'))
  for (const form of [(tag) => `"x", ${tag}`, () => '*', (tag) => `W/${tag}`, (tag) => tag.slice(1, -1)])
    expect(await outcome(post('/a', updateOf('x'), { 'if-match': form(await etag()) }))).toBe('204')
  // As from a shell variable that was never set.
  expect(await outcome(post('/a', updateOf('x'), { 'if-match': '' }))).toBe('412 document-changed')
})

/** Large enough to be taken in on another thread. */
function large() {
  const doc = new Y.Doc()
  doc.transact(() => {
    for (let key = 0; key < 6000; key++) doc.getMap().set(`${key}`, key)
  })
  return Y.encodeStateAsUpdate(doc)
}

test('a large document is read as JSON, with the tag of its update', async () => {
  const { get, post, etag } = direct()
  await post('/a', large())
  const read = await get('/a?roots=:map')
  expect([Object.keys((await read.json())['']).length, read.headers.get('etag')]).toEqual([
    6000,
    await etag(),
  ])
})

test.each([
  ['small', () => updateOf('x')],
  ['large', large],
])('of %s writes that race with one tag, one passes', async (_, make) => {
  const { post, etag } = direct({ storage: memoryStorage() })
  const race = async (paths: string[], headers) =>
    (await Promise.all(paths.map((path) => outcome(post(path, make(), headers))))).sort()
  const oneWins = ['204', '412 document-changed', '412 document-changed']
  expect(await race(['/a', '/a', '/a'], { 'if-none-match': '*' })).toEqual(oneWins)
  expect(await race(['/a', '/a', '/a'], { 'if-match': await etag() })).toEqual(oneWins)
  expect(await race(['/a/shrink', '/a', '/a/shrink'], { 'if-match': await etag() })).toEqual(oneWins)
})

test('a tag from one server of a cluster holds on another', async () => {
  const [{ store }, { factory: cluster }] = [memoryStorage(), new Bus()]
  const [one, two] = [1, 2].map(() => direct({ storage: createStorage(store), cluster }))
  await two.server.context.open('a').whenLoaded()
  await one.post('/a', updateOf('one'))
  const headers = { 'if-match': await one.etag() }
  expect(await outcome(two.post('/a', updateOf('two'), headers))).toBe('204')
  expect(await outcome(one.post('/a', updateOf('three'), headers))).toBe('412 document-changed')
})
