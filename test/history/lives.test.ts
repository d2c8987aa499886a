import 'fake-indexeddb/auto'
import { describe, expect, it } from 'vitest'
import * as Y from 'yjs'
import { handleConnector, startAfresh, webSocketConnector } from 'ysync-connector'
import { createProvider } from 'ysync-connector/editors'
import { httpConnector } from 'ysync-connector/http'
import { createStorage, memoryStorage } from 'ysync-connector/storage'
import { indexedDbStorage } from 'ysync-connector/storage/indexeddb'
import { bare, docWith, ours, PROTOCOLS, started, STEP_1, stock, STOCK } from '../server/helpers.js'
import { Bus } from '../support/bus.js'
import { board, contentOf, dragging, page } from '../support/content.js'
import { client, DOC, server as emptyContext, updateOf } from '../support/peers.js'
import { authorize, refusalOf, richClient, served, textIn, writer } from './helpers.js'

const MODES = [
  ['stored', () => ({ storage: memoryStorage() })],
  ['memory', () => ({})],
] as const

const copyOf = (doc: Y.Doc) => {
  const copy = new Y.Doc()
  Y.applyUpdate(copy, Y.encodeStateAsUpdate(doc))
  return copy
}

describe.each(MODES)('in the mode %s', (_, options) => {
  /** A server whose document has been deleted, and a client that was away. */
  async function deleted(more = {}) {
    const base = await started({ ...options(), authorize, ...more })
    const ann = await writer(base.url, 'old')
    ann.connection.close()
    await base.server.context.delete(DOC)
    const changes = []
    base.server.on('change', (event) => changes.push(event))
    return { ...base, ann, changes }
  }

  it.each(PROTOCOLS)('our %s client is refused for good, and keeps its unsent work', async (protocol) => {
    const { server, url, ann, changes } = await deleted()
    const bob = ours(url, { protocol })
    Y.applyUpdate(bob.doc, Y.encodeStateAsUpdate(ann.doc))
    bob.type(' unsent')
    await expect(bob.connection.flush()).rejects.toMatchObject({ code: 'document-deleted', retryable: false })
    expect([bob.connection.status, bob.read(), bob.doc.isDestroyed]).toEqual(['closed', 'old unsent', false])
    expect([changes, await server.context.list()]).toEqual([[], []])
  })

  it.each(STOCK)('%s is refused before any of its updates is taken', async (kind) => {
    const { server, url, ann, changes } = await deleted()
    const reasons = new Set()
    server.on('disconnect', ({ reason }) => reasons.add(reason.code))
    const old = stock(kind, url, { doc: copyOf(ann.doc), token: 'bob' })
    // Made while it dials, and names nobody but its author.
    old.doc.getMap('meta').set('stale', true)
    await expect.poll(() => [...reasons]).toEqual(['document-deleted'])
    old.leave()
    expect([changes, await server.context.list()]).toEqual([[], []])

    const fresh = stock(kind, url, { token: 'cat' })
    fresh.type('new')
    await expect.poll(() => served(url)).toBe('new')
  })

  it('a reader is refused too', async () => {
    const { url, ann } = await deleted()
    const { code } = await ann.connect(webSocketConnector(url), { token: 'reader' }).closed
    expect(code).toBe('document-deleted')
  })

  it.each([
    ['holds', (doc) => Y.encodeStateAsUpdate(doc)],
    ['builds on', (doc) => updateOf(copyOf(doc), (text) => text.insert(3, '!'))],
    ['deletes', (doc) => updateOf(copyOf(doc), (text) => text.delete(0, 1))],
    ['is large and holds', (doc) => Y.mergeUpdates([doc, page()].map((each) => Y.encodeStateAsUpdate(each)))],
  ])('an update that %s the old life is refused after an innocent handshake', async (_, updateFrom) => {
    const { url, ann, changes } = await deleted()
    const peer = await bare(`${url}/${DOC}`)
    peer.send(STEP_1, { type: 'update', update: updateFrom(ann.doc) })
    expect([await peer.closed, changes]).toEqual([[4400, 'document-deleted'], []])
  })

  it('server code can import the old bytes, and their clients are then welcome', async () => {
    const { server, url, ann } = await deleted()
    const handle = server.context.open(DOC)
    Y.applyUpdate(handle.doc, Y.encodeStateAsUpdate(ann.doc))
    await handle.flush()
    handle.close()
    ann.type('er')
    await ann.connect(webSocketConnector(url)).flush()
    expect(await served(url)).toBe('older')
  })

  it('firstContent fills the new life, even under the same client id', async () => {
    const firstContent = ({ doc }) => void Object.assign(doc, { clientID: 0 }).getText('body').insert(0, '# ')
    const { url, ann } = await deleted({ hooks: { firstContent } })
    const bob = await writer(url, 'new')
    bob.connection.close()
    await bob.connect(webSocketConnector(url)).flush()
    expect([await served(url), await refusalOf(ann, url)]).toEqual(['# new', 'document-deleted'])
  })

  it('a reset with no content shrinks the document, which shows the same', async () => {
    const { server, url } = await started(options())
    const ann = richClient(url)
    Y.applyUpdate(ann.doc, Y.mergeUpdates([page(4000), board(20)].map((doc) => Y.encodeStateAsUpdate(doc))))
    const drag = dragging(ann.doc)
    for (let move = 0; move < 4000; move++) drag(move % 20)
    await ann.connection.flush()
    await server.reset(DOC)
    const bob = richClient(url)
    await bob.connection.whenSynced()
    expect(contentOf(bob.doc)).toBe(contentOf(ann.doc))
    expect(Y.encodeStateAsUpdate(bob.doc).length).toBeLessThan(Y.encodeStateAsUpdate(ann.doc).length / 2)
  })

  it("a reset to the document's own bytes is still a new life", async () => {
    const { server, url } = await started(options())
    const ann = await writer(url, 'same')
    const held = server.context.open(DOC)
    await server.reset(DOC, Y.encodeStateAsUpdate(ann.doc))
    expect([await refusalOf(ann, url), await served(url)]).toEqual(['document-reset', 'same'])
    await expect(held.flush()).rejects.toMatchObject({ code: 'document-reset' })
  })

  it('a client that returns the moment it hears of a reset gets the new content', async () => {
    const { server, url } = await started(options())
    const ann = await writer(url, 'old')
    let seen
    server.once('disconnect', () => (seen = server.context.open(DOC)))
    await server.reset(DOC, docWith('new'))
    await seen.whenLoaded()
    expect([seen.doc.getText('body').toJSON(), await refusalOf(ann, url)]).toEqual(['new', 'document-reset'])
  })

  it('every earlier life hears of the latest ending', async () => {
    const { server, url } = await started(options())
    const ann = await writer(url, 'old')
    await server.reset(DOC)
    await server.context.delete(DOC)
    expect(await refusalOf(ann, url)).toBe('document-deleted')
  })

  it.each([
    ['text', () => 'hello', 'invalid-argument'],
    ['a V2 update', () => Y.encodeStateAsUpdateV2(docWith('new')), 'invalid-update'],
    ['damaged bytes', () => Uint8Array.of(1, 1, 200), 'invalid-update'],
    [
      'a part of a document',
      () => updateOf(copyOf(docWith('a')), (text) => text.insert(1, 'b')),
      'invalid-update',
    ],
  ])('a reset to %s is refused, and changes nothing', async (_, content, code) => {
    const { server, url } = await started(options())
    const ann = await writer(url, 'old')
    await expect(server.reset(DOC, content() as never)).rejects.toMatchObject({ code })
    expect([ann.connection.status, await served(url)]).toEqual(['synced', 'old'])
  })

  it('there is nothing to shrink in a document that does not exist', async () => {
    const { server } = await started({
      ...options(),
      hooks: { firstContent: ({ doc }) => void doc.getMap().set('a', 1) },
    })
    await expect(server.reset(DOC)).rejects.toMatchObject({ code: 'not-found' })
    await server.context.delete(DOC)
    expect(await server.context.list()).toEqual([])
  })
})

describe('a store that fails', () => {
  it.each([
    ['delete', (server) => server.context.delete(DOC)],
    ['replace', (server) => server.reset(DOC, docWith('new'))],
  ])('in the %s of an ending leaves the old life whole', async (method, end) => {
    const { store } = memoryStorage()
    const fail = (docId, ...rest) =>
      docId === DOC ? Promise.reject(new Error('down')) : store[method](docId, ...rest)
    const { server, url } = await started({ storage: createStorage({ ...store, [method]: fail }) })
    const ann = await writer(url, 'old')
    await expect(end(server)).rejects.toMatchObject({ code: 'storage-failed' })
    ann.type('er')
    expect(await ann.connect(webSocketConnector(url)).flush()).toBe('stored')
    expect(await served(url)).toBe('older')
  })

  it('does not keep a damaged document from being deleted or reset', async () => {
    const storage = memoryStorage()
    const { server, url } = await started({ storage })
    for (const docId of ['a', 'b']) await storage.store.append(docId, new Uint8Array(100).fill(7))
    await server.context.delete('a')
    await server.reset('b', docWith('new'))
    expect([await server.context.list(), await served(url, 'b')]).toEqual([['b'], 'new'])
  })
})

it('a client over HTTP is ended, and then refused', async () => {
  const { server, http } = await started({ storage: memoryStorage(), http: true })
  const ann = client()
  ann.type('old')
  const connection = ann.connect(httpConnector(http))
  await connection.flush()
  await server.reset(DOC)
  expect((await connection.closed).code).toBe('document-reset')
  expect((await ann.connect(httpConnector(http)).closed).code).toBe('document-reset')
})

it('a subdocument has a life of its own', async () => {
  const { server, url } = await started({ storage: memoryStorage() })
  const ann = ours(url, { protocol: 'multiplexed' })
  const child = ann.doc.getMap('pages').set('one', new Y.Doc({ guid: 'child', autoLoad: true }))
  child.getText('body').insert(0, 'kept')
  await ann.connection.flush()
  await server.reset(DOC)
  const bob = ours(url, { protocol: 'multiplexed' })
  await expect.poll(() => bob.doc.getMap<Y.Doc>('pages').get('one')?.getText('body').toJSON()).toBe('kept')

  await server.context.delete('child')
  bob.type('parent')
  await expect.poll(() => served(url)).toBe('parent')
  expect([bob.connection.status, await served(url, 'child')]).toEqual(['synced', ''])
})

it('a relay has nothing to reset', async () => {
  const { server } = await started({ mode: 'relay' })
  await expect(server.reset(DOC)).rejects.toThrow('A relay keeps no document')
})

it("a client's own delete only drops its copy", async () => {
  const { url } = await started({ storage: memoryStorage() })
  const ann = client({ storage: memoryStorage() })
  ann.type('kept')
  await ann.connect(webSocketConnector(url)).flush()
  await ann.ctx.delete(DOC)
  const connection = handleConnector(ann.ctx, DOC, webSocketConnector(url))
  await connection.whenSynced()
  expect(connection.doc.getText('body').toJSON()).toBe('kept')
})

describe.each([
  ['IndexedDB', (name) => ({ storage: indexedDbStorage(name) })],
  ['no store', () => ({})],
])('starting afresh, in tabs with %s', (_, options) => {
  async function tabs() {
    const base = await started({ storage: memoryStorage() })
    const [name, bus] = [crypto.randomUUID(), new Bus()]
    const open = (ctx, isOnline = true) => {
      const { doc, flush } = ctx.open(DOC)
      const text = doc.getText('body')
      const tab = handleConnector(ctx, DOC, bus.factory)
      const server = isOnline && handleConnector(ctx, DOC, webSocketConnector(base.url))
      return { ctx, tab, server, flush, text, read: () => text.toJSON() }
    }
    const [one, two] = [true, false].map((isOnline) => open(emptyContext(options(name)).ctx, isOnline))
    one.text.insert(0, 'old')
    await Promise.all([one.server.flush(), one.flush()])
    await expect.poll(two.read).toBe('old')
    await two.flush()
    await base.server.reset(DOC, docWith('new'))
    return { ...base, one, two, open, bus, stored: options(name).storage }
  }

  it('a tab that is still in the old life brings it back nowhere', async () => {
    const { url, one, two, open, stored } = await tabs()
    expect([(await one.server.closed).code, (await one.tab.closed).code]).toEqual(
      Array(2).fill('document-reset'),
    )
    await startAfresh(one.server)
    const again = open(one.ctx)
    await expect.poll(again.read).toBe('new')
    expect(one.read()).toBe('old')

    two.text.insert(3, ' and stale')
    if (stored) await expect(two.flush()).rejects.toMatchObject({ code: 'document-reset' })
    else await expect.poll(() => again.tab.link.room.past.dropped).toBeGreaterThan(0)
    again.text.insert(3, 'er')
    await Promise.all([again.server.flush(), again.flush()])
    expect([again.read(), await served(url)]).toEqual(['newer', 'newer'])
    if (stored) await expect.poll(async () => textIn(await stored.read(DOC))).toBe('newer')
    await stored?.close()
  })

  it('a second tab, or a second call, leaves the new life alone', async () => {
    const { url, one, two, open, stored } = await tabs()
    const refused = handleConnector(two.ctx, DOC, webSocketConnector(url))
    await refused.closed
    await one.server.closed
    await startAfresh(one.server)
    const again = open(one.ctx, false)
    await again.tab.whenSynced()
    again.text.insert(0, 'offline')
    await again.flush()

    await startAfresh(one.tab)
    await startAfresh(refused)
    if (stored) expect(textIn(await stored.read(DOC))).toBe('offline')
    expect(again.tab.status).toBe('synced')
    await handleConnector(one.ctx, DOC, webSocketConnector(url)).flush()
    await expect.poll(open(two.ctx).read).toMatch(/^(newoffline|offlinenew)$/)
    await stored?.close()
  })
})

it("a provider's connection says why it ended, also when the local store is first to know", async () => {
  const { server, url } = await started()
  const storage = memoryStorage()
  const first = client({ storage })
  const online = first.connect(webSocketConnector(url))
  first.type('old')
  await Promise.all([online.flush(), first.handle.flush()])
  const second = createProvider(emptyContext({ storage }).ctx, DOC, () => new Promise<never>(() => {}))
  await second.handle.whenLoaded()
  await server.reset(DOC)
  await online.closed
  await startAfresh(online)

  second.doc.getText('body').insert(3, ' unsent')
  expect((await second.connection.closed).code).toBe('document-reset')
  await startAfresh(second.connection)
  expect([second.error.code, textIn(await storage.read(DOC))]).toEqual(['document-reset', ''])
})

it('startAfresh takes only a connection whose life has ended', async () => {
  const { url } = await started()
  const ann = await writer(url, 'kept')
  for (const given of [ann.connection, ann.ctx, undefined])
    await expect(startAfresh(given as never)).rejects.toMatchObject({ code: 'invalid-argument' })
  expect(ann.connection.status).toBe('synced')
})
