import { expect, it } from 'vitest'
import * as Y from 'yjs'
import { docWith, ours } from '../server/helpers.js'
import { DOC } from '../support/peers.js'
import { editorsOf, refusalOf, served, textIn, writer } from './helpers.js'

/** `cluster` makes a new one, and gives a function that starts a server in it. */
export function sharesHistory(cluster: () => (options?: object) => Promise<never>) {
  async function pair(options = {}) {
    const start = cluster()
    const [a, b] = [await start(options), await start(options)]
    const ann = await writer(a.url, 'old', { token: 'ann' })
    const bob = ours(b.url, { token: 'bob' })
    await expect.poll(bob.read).toBe('old')
    return { a, b, ann, bob, start }
  }

  it.each([
    ['a store', {}],
    ['no store', { storage: undefined }],
  ])('a delete and a reset reach every server, with %s', async (_, options) => {
    const { a, b, ann, bob, start } = await pair(options)
    await a.server.context.delete(DOC)
    expect((await bob.connection.closed).code).toBe('document-deleted')
    const c = await start(options)
    if ('storage' in options) await expect.poll(() => c.server.context.parts.pasts?.size).toBe(1)
    for (const { url } of [a, b, c]) expect(await refusalOf(ann, url)).toBe('document-deleted')
    expect(await b.server.context.list()).toEqual([])

    // The server that is asked need not have the document.
    const cat = await writer(b.url, 'second')
    await c.server.reset(DOC)
    expect((await cat.connection.closed).code).toBe('document-reset')
    await expect.poll(ours(a.url).read).toBe('second')
    expect(await refusalOf(cat, a.url)).toBe('document-reset')
  })

  it.each([
    ['delete', (server) => server.context.delete(DOC), 'document-deleted', []],
    ['reset', (server) => server.reset(DOC, docWith('new')), 'document-reset', [DOC]],
  ])('a server that has not heard of a %s confirms and keeps nothing', async (_, end, code, ids) => {
    const { a, b, bob } = await pair()
    b.line.cut()
    await end(a.server)
    // This builds on nothing, so it would show in any life.
    bob.doc.getMap('meta').set('stale', true)
    await expect(bob.connection.flush()).rejects.toMatchObject({ code })
    await b.server.close()
    expect(await a.server.context.list()).toEqual(ids)
    const visitor = ours(a.url)
    await visitor.connection.whenSynced()
    expect([visitor.read(), visitor.doc.getMap('meta').size]).toEqual([ids.length ? 'new' : '', 0])
  })

  it('a server that was cut off does not hand the old life on when it is back', async () => {
    const { a, b, bob } = await pair()
    b.line.cut()
    await a.server.reset(DOC, docWith('new'))
    const cat = await writer(a.url, 'er')
    b.line.mend()
    expect((await bob.connection.closed).code).toBe('document-reset')
    expect([await served(b.url), cat.read()]).toEqual(['newer', 'newer'])
  })

  it('old bytes that one server imports reach the others', async () => {
    const { a, b, ann } = await pair()
    await a.server.context.delete(DOC)
    const cat = ours(b.url)
    await cat.connection.whenSynced()
    Y.applyUpdate(a.server.context.open(DOC).doc, Y.encodeStateAsUpdate(ann.doc))
    await expect.poll(cat.read).toBe('old')
  })

  it('a shrinking reset keeps every edit that was confirmed before it began', async () => {
    const { a, b, bob } = await pair()
    for (const letter of 'abc') bob.type(letter)
    await bob.connection.flush()
    await a.server.reset(DOC)
    await bob.connection.closed
    expect(await served(b.url)).toBe('oldabc')
  })

  it('a version has the edits and editors of every server', async () => {
    const { a, b, bob } = await pair({ versions: true })
    bob.type('er')
    await bob.connection.flush()
    const { id } = await a.server.versions.save(DOC)
    expect(textIn(await b.server.versions.read(DOC, id))).toBe('older')
    await expect.poll(async () => editorsOf(await b.server.versions.list(DOC))).toEqual([['ann', 'bob']])
  })

  it('each automatic version is made once', async () => {
    const start = cluster()
    const servers = []
    for (let made = 0; made < 3; made++) servers.push(await start({ versions: { everyMs: 1500 } }))
    await Promise.all(servers.map(({ url }, nth) => writer(url, 'x', { token: `user ${nth}` })))
    const list = () => servers[0].server.versions.list(DOC)
    await expect.poll(async () => editorsOf(await list())).toEqual([['user 0', 'user 1', 'user 2']])
    for (const { server } of servers.slice(1)) await server.close()
    expect(await list()).toHaveLength(1)
    expect(servers.flatMap(({ errors }) => errors)).toEqual([])
  })
}
