import { describe, expect, it } from 'vitest'
import * as Y from 'yjs'
import { memoryStorage } from 'ysync-connector/storage'
import { simulate, type Network, type Peer } from 'ysync-connector/testing'
import { watch } from '../support/peers.js'

const test = (name: string, scenario: (net: Network) => unknown) =>
  it(name, () => simulate(scenario, { seed: 1, runs: 3 }))

const read = ({ doc }: { doc: Y.Doc }) => doc.getText().toJSON()
const type = ({ doc }: { doc: Y.Doc }, words: string) => doc.getText().insert(doc.getText().length, words)
const names = ({ awareness }: Peer) =>
  [...awareness.getStates().values()].flatMap(({ name }) => name ?? []).sort()
const bytesOf = ({ messages }: { messages: { bytes: number }[] }) =>
  messages.reduce((sum, { bytes }) => sum + bytes, 0)
const childOf = (doc: Y.Doc) => doc.getMap<Y.Doc>('children').get('child')!
const adopt = (doc: Y.Doc, guid: string) => doc.getMap<Y.Doc>('children').set('child', new Y.Doc({ guid }))

function storedText(update: Uint8Array | undefined) {
  const doc = new Y.Doc()
  if (update) Y.applyUpdate(doc, update)
  return read({ doc })
}

/** Alice and Bob, each on a link to `hub`. */
function star(net: Network, hub = net.server()) {
  const [alice, bob] = [net.peer('alice'), net.peer('bob')]
  const [link, bobsLink] = [net.link(alice, hub), net.link(bob, hub)]
  return { alice, bob, hub, link, bobsLink, connection: link.connection(alice) }
}

describe('subdocuments', () => {
  test("count in their parent's pending and flush, at any depth", async (net) => {
    const storage = memoryStorage()
    const { alice, link, connection } = star(net, net.server('hub', { storage }))
    const grandchild = adopt(adopt(alice.doc, 'child'), 'grandchild')
    await net.settle()
    link.cut()
    type({ doc: grandchild }, 'deep')
    const flushed = connection.flush()
    expect(connection.pending).toBe(1)
    link.heal()
    expect(await net.until(flushed)).toBe('stored')
    expect([storedText(await storage.read('grandchild')), connection.pending]).toEqual(['deep', 0])
  })

  test('deliver their offline edits although they were unloaded meanwhile', async (net) => {
    const { alice, bob, link } = star(net)
    link.cut()
    type({ doc: adopt(alice.doc, 'child') }, 'offline')
    childOf(alice.doc).destroy()
    await net.heal().settle()
    childOf(bob.doc).load()
    await net.until(childOf(bob.doc).whenLoaded)
    expect(read({ doc: childOf(bob.doc) })).toBe('offline')
  })

  test('lose nothing that is typed right after a reload or a move', async (net) => {
    const storage = memoryStorage()
    const { alice, connection } = star(net, net.server('hub', { storage }))
    type({ doc: adopt(alice.doc, 'child') }, 'a')
    await net.settle()
    childOf(alice.doc).destroy()
    childOf(alice.doc).load()
    type({ doc: childOf(alice.doc) }, 'b')
    type({ doc: adopt(alice.doc, 'child') }, 'c')
    await net.until(connection.flush())
    expect([...storedText(await storage.read('child'))].sort()).toEqual(['a', 'b', 'c'])
  })

  test("from firstContent are there when a client's whenLoaded resolves, though its tabs are silent", async (net) => {
    const firstContent = ({ docId, doc }) =>
      void (docId === 'doc' && type({ doc: adopt(doc, 'child') }, 'seed'))
    const { alice, link } = star(
      net,
      net.server('hub', { storage: memoryStorage(), hooks: { firstContent } }),
    )
    net.broadcast([alice])
    await net.settle()
    link.delay(1500)
    childOf(alice.doc).load()
    await net.until(childOf(alice.doc).whenLoaded)
    expect(read({ doc: childOf(alice.doc) })).toBe('seed')
  })
})

describe('a relay', () => {
  test('gives a slow reader what it missed, once, though the writer has left', async (net) => {
    const { alice, bob, bobsLink, connection } = star(net, net.relay())
    await net.settle()
    bobsLink.bandwidth(200_000).resetCounts()
    for (let paste = 0; paste < 4; paste++) {
      type(alice, 'x'.repeat(500_000))
      await net.until(connection.flush())
    }
    await alice.close()
    await net.settle()
    expect(read(bob)).toHaveLength(2_000_000)
    expect(bytesOf(bobsLink.to(bob))).toBeLessThan(2_100_000)
  })

  test('waits for a slow upload before it tells a newcomer that it is synced', async (net) => {
    const [alice, relay] = [net.peer('alice'), net.relay()]
    type(alice, 'x'.repeat(500_000))
    const link = net.link(alice, relay)
    await net.settle()
    link.bandwidth(50_000)
    const bob = net.peer('bob')
    await net.until(net.link(bob, relay).connection(bob).whenSynced())
    expect(read(bob)).toHaveLength(500_000)
  })

  test('does not take the word of a peer that is still waiting for the content', async (net) => {
    const [alice, relay] = [net.peer('alice'), net.relay()]
    type(alice, 'content')
    const link = net.link(alice, relay)
    await net.settle()
    link.delay(700)
    const late = [net.peer('bob'), net.peer('carol')]
    const seen = late.map((peer) =>
      net
        .link(peer, relay)
        .connection(peer)
        .whenSynced()
        .then(() => read(peer)),
    )
    expect(await net.until(Promise.all(seen))).toEqual(['content', 'content'])
  })
})

describe('on a broadcast medium', () => {
  test('a member that flushes and leaves at once has posted its edit', async (net) => {
    const [alice, bob] = [net.peer('alice'), net.peer('bob')]
    const medium = net.broadcast([bob])
    await net.settle()
    type(alice, 'brief')
    await net.until(medium.join(alice).flush())
    await alice.close()
    await net.settle()
    expect(read(bob)).toBe('brief')
  })

  test('an edit that only one member heard reaches the rest after its author has left', async (net) => {
    const [alice, bob, carol] = ['alice', 'bob', 'carol'].map((name) => net.peer(name))
    net.broadcast([alice, bob, carol])
    await net.settle()
    net.from(alice).to(carol).drop()
    type(alice, 'last words')
    await alice.close()
    await net.settle()
    expect(read(carol)).toBe('last words')
  })

  test('a newcomer costs one or two answers', async (net) => {
    const members = Array.from({ length: 8 }, (_, index) => net.peer(`p${index}`))
    const medium = net.broadcast(members)
    type(members[0], 'x'.repeat(20_000))
    await net.settle()
    const newcomer = net.peer('newcomer')
    medium.resetCounts().join(newcomer)
    await net.assertConverged()
    expect(bytesOf(medium.to(newcomer))).toBeLessThan(45_000)
  })
})

describe('presence', () => {
  test('follows its text across a cluster, also on a congested link', async (net) => {
    const storage = memoryStorage()
    const servers = ['s0', 's1'].map((name) => net.server(name, { storage }))
    const [alice, bob] = [net.peer('alice'), net.peer('bob')]
    net.cluster(servers)
    net.link(alice, servers[0])
    net.link(bob, servers[1], { capacity: 1 }).bandwidth(1000)
    await net.settle()
    const leads: number[] = []
    bob.awareness.on('change', () =>
      leads.push(bob.awareness.getStates().get(alice.doc.clientID)!.at - read(bob).length),
    )
    for (let at = 1; at <= 50; at++) {
      type(alice, 'x')
      alice.awareness.setLocalState({ at })
      await net.advance(5)
    }
    await net.assertConverged()
    expect(Math.max(...leads)).toBe(0)
  })

  test('cannot be taken by another identity on another server of a cluster', async (net) => {
    const storage = memoryStorage()
    const servers = ['s0', 's1'].map((name) => net.server(name, { storage }))
    const [alice, bob, mallory] = ['alice', 'bob', 'mallory'].map((name) => net.peer(name))
    net.cluster(servers)
    net.link(alice, servers[0], { ends: { s0: { identity: 'alice' } } })
    net.link(bob, servers[1], { ends: { s1: { identity: 'bob' } } })
    alice.awareness.setLocalState({ name: 'alice' })
    await net.settle()

    mallory.doc.clientID = alice.doc.clientID
    for (let clock = 0; clock < 100; clock++) mallory.awareness.setLocalState({ name: 'mallory' })
    net.link(mallory, servers[1], { ends: { s1: { identity: 'mallory' } } })
    await net.advance(1000)
    expect(names(bob)).toEqual(['alice'])
    await mallory.close()
    await net.advance(1000)
    expect(names(bob)).toEqual(['alice'])
  })

  test('follows a changed clientID, and leaves no ghost', async (net) => {
    const { alice, bob } = star(net)
    alice.awareness.setLocalState({ name: 'alice' })
    await net.settle()
    alice.doc.clientID = 7
    await net.advance(2000)
    expect([names(bob), bob.awareness.getStates().get(7)]).toEqual([['alice'], { name: 'alice' }])
    alice.awareness.setLocalStateField('name', 'renamed')
    await net.advance(100)
    expect(names(bob)).toEqual(['renamed'])
  })

  test('of a colleague stays in one tab when the other closes', async (net) => {
    const { alice, bob, hub } = star(net)
    bob.awareness.setLocalState({ name: 'bob' })
    const tabs = net.broadcast([alice])
    await net.settle()
    const second = net.peer('second tab')
    tabs.join(second)
    net.link(second, hub).delay(200)
    await net.advance(2000)
    await alice.close()
    await net.advance(1000)
    expect(names(second)).toEqual(['bob'])
  })
})

describe('verdicts', () => {
  test("a reader's removal of a mark is refused, and confirmed by a flush at the grant", async (net) => {
    const { alice, bob, link, connection } = star(net)
    bob.doc.getText().insert(0, 'bold', { bold: true })
    link.setAccess(alice, 'read')
    await net.settle()
    alice.doc.getText().format(0, 4, { bold: null })
    await expect(net.until(connection.flush())).rejects.toMatchObject({ code: 'read-only' })

    let flushed
    connection.once('access', () => (flushed = watch(connection.flush())))
    link.setAccess(alice, 'write')
    await net.assertConverged()
    expect([flushed.state, bob.doc.getText().toDelta()]).toEqual(['received', [{ insert: 'bold' }]])
  })

  test('history that was stored with gc: false reaches a client of a server without that option', async (net) => {
    const storage = memoryStorage()
    const author = net.peer('author', { storage, gc: false })
    type(author, 'first draft')
    const snapshot = Y.snapshot(author.doc)
    author.doc.getText().delete(0, 6)
    await author.close()

    const [hub, reader] = [net.server('hub', { storage }), net.peer('reader', { gc: false })]
    await net.until(hub.ctx.open('doc').whenLoaded())
    net.link(reader, hub)
    await net.settle()
    expect(read({ doc: Y.createDocFromSnapshot(reader.doc, snapshot) })).toBe('first draft')
  })

  test('a Date in a mark is the same for those who come after the server has let go', async (net) => {
    const hub = net.server('hub', { storage: memoryStorage() })
    const handle = hub.ctx.open('doc')
    handle.doc.getText().insert(0, 'word', { comment: { at: new Date(0) } })
    handle.close()
    await net.settle()
    const { alice } = star(net, hub)
    await net.settle()
    expect(alice.doc.getText().toDelta()[0].attributes).toEqual({
      comment: { at: '1970-01-01T00:00:00.000Z' },
    })
  })
})
