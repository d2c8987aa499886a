import { describe, expect, test, vi } from 'vitest'
import * as Y from 'yjs'
import { memoryStorage } from 'ysync-connector/storage'
import { docWith, stock } from '../server/helpers.js'
import { controlled, hasSettled, storedText } from '../storage/helpers.js'
import { as, change, outcome, updateOf, withApi } from './helpers.js'

const firstContent = ({ doc }) => void doc.getText('body').insert(0, 'first')

test("a document's whole life", async () => {
  const { call, get, post, json, text } = await withApi({ storage: memoryStorage(), versions: true })
  expect(await outcome(get('/a'))).toBe('404 not-found')
  expect(await outcome(post('/a', updateOf('one')))).toBe('204')
  const saved = await post('/a/versions', '{"name":"First"}')
  const version = await saved.json()
  expect([saved.status, version]).toMatchObject([201, { name: 'First', editors: ['manage'] }])
  expect(await json('/a/versions')).toEqual({ versions: [version] })

  await post('/a', updateOf('two'))
  expect(await text(`/a/versions/${version.id}`)).toBe('one')
  const before = await (await post(`/a/versions/${version.id}/restore`)).json()
  expect(await text()).toBe('one')
  expect(await text(`/a/versions/${before.id}`)).toContain('two')
  expect(await outcome(call('DELETE', `/a/versions/${version.id}`))).toBe('204')
  expect(await outcome(get(`/a/versions/${version.id}`))).toBe('404 not-found')

  expect(await outcome(post('/a/shrink'))).toBe('204')
  expect(await text()).toBe('one')
  expect(await outcome(post('/a/reset', updateOf('new')))).toBe('204')
  expect(await text()).toBe('new')
  expect(await json('')).toEqual({ documents: ['a'] })
  expect(await outcome(call('DELETE', '/a'))).toBe('204')
  expect(await json('')).toEqual({ documents: [] })
})

describe('a write', () => {
  test('reaches connected clients, in the name that authorize gave', async () => {
    const { server, url, post } = await withApi()
    const peer = stock('y-websocket 3', url, { docId: 'a', token: 'read' })
    await expect.poll(peer.isSynced).toBe(true)
    const changed = vi.fn()
    server.on('change', changed)
    await post('/a', updateOf('one'), as('write'))
    await expect.poll(peer.read).toBe('one')
    expect(changed.mock.calls).toMatchObject([[{ docId: 'a', identity: 'write' }]])
  })

  test('is answered only when it is durable', async () => {
    const { storage, control } = controlled('append')
    const { post, text } = await withApi({ storage })
    control.holding = true
    const answer = post('/a', updateOf('one'))
    await expect.poll(() => control.held.length).toBe(1)
    // A later request has come and gone.
    await text()
    expect(await hasSettled(answer)).toBe(false)
    control.release()
    expect(await outcome(answer)).toBe('204')
    expect(await storedText(storage, 'a')).toBe('one')
  })

  const whole = updateOf('some words')
  test.each([
    ['empty', new Uint8Array()],
    ['JSON', '{"body":"hello"}'],
    ['base64', Buffer.from(whole).toString('base64')],
    ['two updates in a row', Buffer.concat([whole, updateOf('more')])],
    ['cut short', whole.slice(0, -4)],
    ['in the V2 encoding', Y.convertUpdateFormatV1ToV2(whole)],
  ])('whose body is %s changes nothing', async (_, body) => {
    const { post, json, errors } = await withApi({ hooks: { firstContent } })
    expect(await outcome(post('/a', body))).toBe('400 invalid-update')
    expect(await outcome(post('/a/reset', body))).toBe('400 invalid-update')
    expect([await json(''), errors]).toEqual([{ documents: [] }, []])
  })

  test.each([{}, { firstContent }])(
    'that builds on missing edits is refused whole, with %o',
    async (hooks) => {
      const { post, json, etag, text } = await withApi({ hooks })
      const doc = docWith('one')
      const first = Y.encodeStateAsUpdate(doc)
      const insert = change(doc, (body) => body.insert(3, 'two'))
      const deletion = change(doc, (body) => body.delete(4, 1))
      expect(await outcome(post('/a', insert))).toBe('409 invalid-update')
      expect(await json('')).toEqual({ documents: [] })
      await post('/a', first)
      const before = await etag()
      expect(await outcome(post('/a', Y.mergeUpdates([updateOf('x'), deletion])))).toBe('409 invalid-update')
      expect(await etag()).toBe(before)
      expect(await outcome(post('/a', insert))).toBe('204')
      expect(await text()).toContain('onetwo')
    },
  )

  test.each([
    ['DELETE', '/a', 'document-deleted'],
    ['POST', '/a/shrink', 'document-reset'],
  ])('from before %s %s is refused', async (method, path, code) => {
    const { call, post } = await withApi({ storage: memoryStorage() })
    const doc = docWith('one')
    await post('/a', Y.encodeStateAsUpdate(doc))
    await call(method, path)
    expect(
      await outcome(
        post(
          '/a',
          change(doc, (body) => body.insert(3, '!')),
        ),
      ),
    ).toBe(`409 ${code}`)
    expect(await outcome(post('/a', Y.encodeStateAsUpdate(doc)))).toBe(`409 ${code}`)
    expect(await outcome(post('/a', updateOf('fresh')))).toBe('204')
  })

  test('past a limit changes nothing', async () => {
    const { post, text } = await withApi({ limits: { maxMessageBytes: 4000, maxDocumentBytes: 1000 } })
    await post('/a', updateOf('one'))
    const huge = updateOf('x'.repeat(2_000_000))
    expect(await outcome(post('/a', huge))).toBe('413 limit-exceeded')
    expect(await outcome(post('/a', new Blob([huge]).stream()))).toBe('413 limit-exceeded')
    expect(await outcome(post('/a', updateOf('x'.repeat(2000))))).toBe('413 document-too-large')
    expect(await outcome(post('/a/reset', updateOf('x'.repeat(2000))))).toBe('413 limit-exceeded')
    expect(await text()).toBe('one')
  })
})

describe('a read', () => {
  test.each(['memory', 'stored'])('creates no document in the mode %s', async (mode) => {
    const hook = vi.fn(firstContent)
    const stored = mode === 'stored' && { storage: memoryStorage(), versions: true }
    const { get, post, json } = await withApi({ ...stored, hooks: { firstContent: hook } })
    expect(await outcome(get('/a'))).toBe('404 not-found')
    expect(await outcome(get('/a?roots=body:text'))).toBe('404 not-found')
    expect(await outcome(post('/a/shrink'))).toBe('404 not-found')
    expect(await outcome(post('/a', updateOf('one'), { 'if-match': '*' }))).toBe('412 document-changed')
    if (stored) expect(await json('/a/versions')).toEqual({ versions: [] })
    expect([await json(''), hook.mock.calls]).toEqual([{ documents: [] }, []])
  })

  test('gives roots of every type as JSON', async () => {
    const { post, get, json } = await withApi()
    const doc = docWith('héllo')
    doc.getMap('a:b').set('nested', Y.Array.from([1, { big: 2n ** 60n }]))
    doc.getArray('__proto__').push(['x'])
    doc.getXmlFragment('xml').push([new Y.XmlElement('p')])
    await post('/a', Y.encodeStateAsUpdate(doc))
    const roots = 'body:TEXT, a:b:Map&roots=__proto__:array,xml:XmlFragment,none:map'
    expect(Object.entries(await json(`/a?roots=${roots}`))).toEqual([
      ['body', 'héllo'],
      ['a:b', { nested: [1, { big: String(2n ** 60n) }] }],
      ['__proto__', ['x']],
      ['xml', '<p></p>'],
      ['none', {}],
    ])
    for (const bad of ['', 'body', 'body:string', 'body:text,body:map'])
      expect(await outcome(get(`/a?roots=${bad}`))).toBe('400 invalid-argument')
  })
})

test('the list comes in pages, and ids stay as they are', async () => {
  const { post, get, json, text } = await withApi({ storage: memoryStorage(), versions: true })
  const ids = ['t/100%', 't/ID', 't/a b', 't/a/versions', 't/é?#&']
  for (const id of [...ids, 'reset', 't']) await post(`/${encodeURIComponent(id)}`, updateOf(id))
  await post('/t%2FID/versions')
  const pages = []
  for (let after = ''; after !== undefined;) {
    const { documents, next } = await json(`?${new URLSearchParams({ prefix: 't/', limit: '2', after })}`)
    pages.push(documents)
    after = next
  }
  expect(pages).toEqual([ids.slice(0, 2), ids.slice(2, 4), ids.slice(4)])
  expect(await json('/?limit=7')).toEqual({ documents: ['reset', 't', ...ids] })
  for (const id of ids) expect(await text(`/${encodeURIComponent(id)}`)).toBe(id)
  for (const limit of ['0', '-1', 'ten'])
    expect(await outcome(get(`?limit=${limit}`))).toBe('400 invalid-argument')
})

test("a version's name is checked", async () => {
  const { post, json } = await withApi({ storage: memoryStorage(), versions: true })
  await post('/a', updateOf('one'))
  for (const body of ['Draft', '[]', '{"name":1}', '{"nmae":"x"}', JSON.stringify({ name: 'x'.repeat(201) })])
    expect(await outcome(post('/a/versions', body))).toBe('400 invalid-argument')
  for (const body of ['\uFEFF{"name":"é"}\n', '{"name":null}', ' ']) await post('/a/versions', body)
  expect((await json('/a/versions')).versions.map(({ name }) => name)).toEqual([undefined, undefined, 'é'])
})

test('a request that fits no route changes nothing', async () => {
  const { call, post, get, text } = await withApi()
  await post('/a', updateOf('one'))
  for (const path of ['/a/', '/a/b', '//a', '/a/versions/'])
    expect(await outcome(call('DELETE', path))).toBe('404 not-found')
  const put = await call('PUT', '/a', updateOf('two'))
  expect([put.status, put.headers.get('allow')]).toEqual([405, 'GET, POST, DELETE'])
  expect(await (await get('/a/versions')).json()).toMatchObject({
    message: expect.stringContaining('keeps no versions'),
  })
  expect(await text()).toBe('one')
})
