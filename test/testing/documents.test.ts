import { expect, it } from 'vitest'
import * as Y from 'yjs'
import { memoryStorage } from 'ysync-connector/storage'
import { simulate, type Network, type Peer } from 'ysync-connector/testing'

const run = (scenario: (net: Network, alice: Peer, bob: Peer) => unknown) =>
  simulate((net) => scenario(net, net.peer('alice'), net.peer('bob')), { seed: 1 })
const through = (net: Network, hub, ...peers: Peer[]) => peers.map((peer) => net.link(peer, hub))

it.for<[string, (net: Network, alice: Peer, bob: Peer) => unknown]>([
  ['a link between peers', (net, alice, bob) => net.link(alice, bob)],
  ['a broadcast medium', (net, alice, bob) => net.broadcast([alice, bob])],
  ['a server', (net, alice, bob) => through(net, net.server(), alice, bob)],
  ['a relay', (net, alice, bob) => through(net, net.relay(), alice, bob)],
  [
    'a cluster',
    (net, ...peers) => {
      const storage = memoryStorage()
      const servers = ['s0', 's1'].map((name) => net.server(name, { storage }))
      net.cluster(servers)
      peers.forEach((peer, index) => net.link(peer, servers[index]))
    },
  ],
])('%s carries several documents and subdocuments, and keeps them apart', ([, connect]) =>
  run(async (net, alice, bob) => {
    alice.open('notes').doc.getText().insert(0, 'notes')
    connect(net, alice, bob)
    const child = alice.doc
      .getMap<Y.Doc>('children')
      .set('only', new Y.Doc({ guid: 'child', autoLoad: true }))
    child.getText().insert(0, 'child')
    const notes = bob.open('notes').doc
    await net.assertConverged()
    expect([bob.doc, notes, ...bob.doc.subdocs].map((doc) => doc.getText().toJSON())).toEqual([
      '',
      'notes',
      'child',
    ])
    expect(new Set(net.messages.map(({ docId }) => docId))).toEqual(new Set([undefined, 'notes', 'child']))
  }),
)

it('assertConverged names the document or subdocument that differs', () =>
  run(async (net, alice, bob) => {
    const link = net.link(alice, bob)
    const child = alice.doc
      .getMap<Y.Doc>('children')
      .set('only', new Y.Doc({ guid: 'child', autoLoad: true }))
    const [notes] = [alice, bob].map((peer) => peer.open('notes').doc)
    await net.assertConverged()
    link.cut()
    for (const doc of [child, notes]) doc.getText('body').insert(0, 'x')
    await expect(net.assertConverged()).rejects.toThrow(/in "notes": body differs.*in "child": body differs/s)
  }))

it('a relay keeps nothing', () =>
  run(async (net, alice, bob) => {
    const relay = net.relay()
    alice.doc.getText().insert(0, 'gone with her')
    await net.until(net.link(alice, relay).connection(alice).flush())
    await alice.close()
    net.link(bob, relay)
    await net.settle()
    expect(bob.doc.getText().length).toBe(0)
  }))

it('a cluster needs servers with one storage', () =>
  run((net) => {
    const servers = ['s0', 's1'].map((name) => net.server(name, { storage: memoryStorage() }))
    expect(() => net.cluster(servers)).toThrow('the same storage')
  }))

it('setAccess holds for every document, and across reconnects', () =>
  run(async (net, alice, bob) => {
    const [link] = through(net, net.server(), alice, bob)
    const [ours, theirs] = [alice, bob].map((peer) => peer.open('notes').doc.getText())
    await net.settle()
    link.setAccess(alice, 'read').cut().heal()
    ours.insert(0, 'hello')
    await net.settle()
    expect([link.connection(alice).access, link.connection(alice, 'notes').access, theirs.length]).toEqual([
      'read',
      'read',
      0,
    ])
    link.setAccess(alice, 'write')
    await net.assertConverged()
    expect(() => link.setAccess(bob, 'read')).toThrow('on this link')
  }))

it('bandwidth is shared by the documents on a route', () =>
  run(async (net, alice, bob) => {
    const [link] = through(net, net.server(), alice, bob)
    const docs = [alice.doc, alice.open('notes').doc]
    await net.settle()
    link.bandwidth(10_000).delay(0)
    for (const doc of docs) doc.getText().insert(0, 'x'.repeat(20_000))
    const start = net.nowMs
    await net.until(Promise.all(docs.map(({ guid }) => link.connection(alice, guid).flush())))
    expect((net.nowMs - start) / 1000).toBeCloseTo(4, 1)
  }))
