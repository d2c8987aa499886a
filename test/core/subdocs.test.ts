import { describe, expect, it } from 'vitest'
import * as Y from 'yjs'
import { memoryPipe, multiplex } from 'ysync-connector'
import { memoryStorage } from 'ysync-connector/storage'
import { storedText } from '../storage/helpers.js'
import { acceptor, pipeTo } from '../support/hocuspocus.js'
import { client, DOC, server, type Client } from '../support/peers.js'

function start(decide?) {
  const storage = memoryStorage()
  const host = server({ storage })
  const { accept, asked, accepted } = acceptor(host, decide)
  const join = (options = {}, peer = client()) => {
    const dial = pipeTo(accept)
    return { ...peer, dial, connection: peer.connect(multiplex(dial), options) }
  }
  const openIds = () =>
    accepted
      .filter(({ status }) => status !== 'closed')
      .map(({ docId }) => docId)
      .sort()
  return { ...host, storage, asked, join, openIds }
}

function addChild(parent: Y.Doc, guid: string, words: string, options = {}) {
  const child = new Y.Doc({ guid, ...options })
  child.getText('body').insert(0, words)
  return parent.getMap<Y.Doc>('children').set(guid, child)
}

async function childOf({ doc }: Pick<Client, 'doc'>, guid: string) {
  await expect.poll(() => doc.getMap('children').has(guid)).toBe(true)
  return doc.getMap<Y.Doc>('children').get(guid)
}

const read = (doc: Y.Doc) => doc.getText('body').toJSON()

describe('a subdocument', () => {
  it('syncs once it is loaded, over the transport of its parent', async () => {
    const { join, asked, storage } = start()
    const [writer, reader] = [join(), join()]
    const original = addChild(writer.doc, 'child', 'inner')
    const copy = await childOf(reader, 'child')
    await expect.poll(() => storedText(storage, 'child')).toBe('inner')
    expect([read(copy), asked.filter(({ docId }) => docId === 'child').length]).toEqual(['', 1])

    copy.load()
    await copy.whenLoaded
    expect(read(copy)).toBe('inner')
    copy.getText('body').insert(5, '!')
    await expect.poll(() => read(original)).toBe('inner!')
    expect([writer.dial.requests.length, reader.dial.requests.length]).toEqual([1, 1])
  })

  it('syncs if it was there before the connection, and so do its own subdocuments', async () => {
    const { join } = start()
    const writer = client()
    addChild(addChild(writer.doc, 'child', 'one', { autoLoad: true }), 'grandchild', 'two', {
      autoLoad: true,
    })
    join({}, writer)
    const grandchild = await childOf({ doc: await childOf(join(), 'child') }, 'grandchild')
    await expect.poll(() => read(grandchild)).toBe('two')
  })

  it('uploads its offline edits after a reconnect', async () => {
    const { join, storage } = start()
    const { doc, dial } = join({ reconnect: { minDelayMs: 5 } })
    const child = addChild(doc, 'child', 'a')
    await child.whenSynced
    dial.far[0].localSender.close()
    child.getText('body').insert(1, 'b')
    await expect.poll(() => storedText(storage, 'child')).toBe('ab')
    expect(dial.requests).toHaveLength(2)
  })

  it('is kept in the local store', async () => {
    const storage = memoryStorage()
    const before = client({ storage })
    addChild(before.doc, 'child', 'kept')
    await before.ctx.close()
    const child = await childOf(client({ storage }), 'child')
    child.load()
    await child.whenLoaded
    expect(read(child)).toBe('kept')
  })

  it('is authorised by its own id, with the token of its parent', async () => {
    const access = { secret: false, shown: { peerAccess: 'read' } }
    const { join, asked, storage } = start(({ docId, token }) =>
      token === 'owner' ? {} : (access[docId] ?? {}),
    )
    const owner = join({ token: 'owner' })
    for (const guid of ['secret', 'shown']) addChild(owner.doc, guid, guid)
    await expect.poll(() => storedText(storage, 'secret')).toBe('secret')

    const guest = join({ token: 'guest' })
    const [secret, shown] = [await childOf(guest, 'secret'), await childOf(guest, 'shown')]
    secret.load()
    shown.load()
    await expect.poll(() => [read(shown), guest.codes()]).toEqual(['shown', ['unauthorized']])
    shown.getText('body').insert(0, 'x')
    await expect.poll(guest.codes).toEqual(['unauthorized', 'read-only'])
    expect([read(secret), await storedText(storage, 'shown')]).toEqual(['', 'shown'])
    expect(asked.at(-1)).toMatchObject({ docId: 'shown', token: 'guest' })
    expect(guest.connection.synced).toBe(true)
  })

  it('is released at every end when it is removed', async () => {
    const { join, openIds, ctx } = start()
    const [writer, reader] = [join(), join()]
    addChild(writer.doc, 'child', 'x', { autoLoad: true })
    await expect.poll(openIds).toEqual(['child', 'child', DOC, DOC])
    const unloaded = new Promise((resolve) => ctx.once('unload', resolve))
    writer.doc.getMap('children').delete('child')
    expect(await unloaded).toEqual({ docId: 'child' })
    expect([openIds(), writer.codes(), reader.codes()]).toEqual([[DOC, DOC], [], []])
  })

  it('is released when it is destroyed, and can be loaded again at once', async () => {
    const { join, openIds, storage } = start()
    const peer = join()
    const first = addChild(peer.doc, 'child', 'x')
    await first.whenSynced
    first.destroy()
    const second = await childOf(peer, 'child')
    second.load()
    await second.whenLoaded
    second.getText('body').insert(1, 'y')
    await expect.poll(() => storedText(storage, 'child')).toBe('xy')
    expect([openIds(), peer.codes()]).toEqual([['child', DOC], []])
  })

  it.each(['connection', 'handle'])("stops syncing when its parent's %s closes", async (part) => {
    const { join, openIds } = start()
    const peer = join()
    await addChild(peer.doc, 'child', 'x').whenSynced
    peer[part].close()
    await expect.poll(openIds).toEqual(part === 'handle' ? [DOC] : [])
  })

  it.each(['before', 'after'])(
    "that a client adds with autoLoad %s server code opens the parent is opened there only by the server's load()",
    async (when) => {
      const { join, ctx, storage } = start(({ docId }) => docId === DOC && {})
      await storage.add('secret', Y.encodeStateAsUpdate(addChild(new Y.Doc(), 'secret', 'hidden')))
      const loaded: string[] = []
      ctx.on('load', ({ docId }) => loaded.push(docId))
      const early = when === 'after' ? ctx.open(DOC) : undefined
      const peer = join()
      addChild(peer.doc, 'secret', '', { autoLoad: true })
      await peer.connection.flush()
      const child = await childOf(early ?? ctx.open(DOC), 'secret')
      peer.type('a round trip, in which a load would finish')
      await peer.connection.flush()
      expect([loaded, read(child)]).toEqual([[DOC], ''])

      child.load()
      await child.whenLoaded
      expect([loaded, read(child)]).toEqual([[DOC, 'secret'], 'hidden'])
    },
  )

  it("follows a change of its parent's peerAccess", async () => {
    const { join } = start()
    const [writer, guarded] = [join(), join()]
    const original = addChild(writer.doc, 'child', 'a', { autoLoad: true })
    const copy = await childOf(guarded, 'child')
    await expect.poll(() => read(copy)).toBe('a')

    guarded.connection.peerAccess = 'read'
    const third = await childOf(join(), 'child')
    original.getText('body').insert(1, 'b')
    await expect.poll(() => read(third)).toBe('ab')
    // Sent after the refused edit came, over the same transport.
    copy.getMap('marks').set('seen', true)
    await expect.poll(() => original.getMap('marks').has('seen')).toBe(true)
    expect(read(copy)).toBe('a')

    guarded.connection.peerAccess = 'write'
    await expect.poll(() => read(copy)).toBe('ab')
  })

  it('stays off a transport that carries one document', async () => {
    const [one, other] = [client(), client()]
    const [left, right] = memoryPipe()
    addChild(one.doc, 'child', 'inner', { autoLoad: true })
    other.connect(right)
    await one.connect(left).flush()
    expect([read(await childOf(other, 'child')), other.read()]).toEqual(['', ''])
  })
})
