import { beforeEach, describe, expect, test } from 'vitest'
import * as Y from 'yjs'
import { handleConnector } from 'ysync-connector'
import { Bus } from '../support/bus.js'
import { lineTo, lineToStock, type Line } from '../support/line.js'
import { author, client, DOC, elapse, fakeTime, join, ofType, rawPeer, server } from '../support/peers.js'
import { updateOf } from '../support/peers.js'

beforeEach(fakeTime)

describe('update 2 arrives without update 1, and nobody types again', () => {
  test.each([
    ['an insertion', (text: Y.Text) => text.insert(3, ' two'), 'one two'],
    ['a deletion', (text: Y.Text) => text.delete(0, 1), 'ne'],
  ])('%s that waits makes the client ask at once', async (_, edit, result) => {
    const [far, ann] = [lineToStock(), client()]
    ann.connect(far.factory)
    await elapse()
    far.loses = () => true
    far.doc.getText('body').insert(0, 'one')
    await elapse()
    far.loses = () => false
    edit(far.doc.getText('body'))
    await elapse()
    expect(ann.read()).toBe(result)
  })

  test('the gap is repaired even if the first request is lost too', async () => {
    const [far, ann] = [lineToStock(), client()]
    ann.connect(far.factory)
    await elapse()
    const lost = new Set(['update', 'step1'])
    far.loses = (_, { type }) => lost.delete(type)
    far.doc.getText('body').insert(0, 'one')
    far.doc.getText('body').insert(3, ' two')
    await elapse(30_000)
    expect([ann.read(), far.requests.length]).toEqual(['one two', 1])
  })

  test('a server asks the sender, and passes both on', async () => {
    const [hub, raw, bob, doc] = [server(), rawPeer(), client(), author(1)]
    handleConnector(hub.ctx, DOC, raw.factory)
    join(bob, hub)
    raw.handshake()
    await elapse()
    raw.take()
    doc.getText('body').insert(0, 'one')
    raw.send({ type: 'update', update: updateOf(doc, (text) => text.insert(3, ' two')) })
    await elapse()
    const [question] = raw.takeOf('step1')
    raw.send({ type: 'step2', update: Y.encodeStateAsUpdate(doc, question!.stateVector) })
    await elapse()
    expect(bob.read()).toBe('one two')
  })

  test('a gap that the peer cannot fill is not asked about without end', async () => {
    const [far, ann, doc] = [lineToStock(), client(), author(1)]
    doc.getText('body').insert(0, 'one')
    Y.applyUpdate(
      far.doc,
      updateOf(doc, (text) => text.insert(3, ' two')),
    )
    ann.connect(far.factory)
    await elapse(5000)
    expect(ofType(far.log.up, 'step1').length).toBeLessThanOrEqual(3)
  })
})

describe.each([
  ['a server', server],
  ['a peer with the document open', client],
])("B's update reaches %s before the one from A that it depends on", (_, makeHub) => {
  test.each([
    ['insertion', (text: Y.Text) => text.insert(2, 'b'), 'aab'],
    ['deletion', (text: Y.Text) => text.delete(0, 1), 'a'],
  ])("A receives B's %s", async (_, edit, result) => {
    const [hub, a, b, docA, docB] = [makeHub(), rawPeer(), rawPeer(), author(1), author(2)]
    for (const raw of [a, b]) {
      handleConnector(hub.ctx, DOC, raw.factory)
      raw.handshake()
    }
    const fromA = updateOf(docA, (text) => text.insert(0, 'aa'))
    Y.applyUpdate(docB, fromA)
    b.send({ type: 'update', update: updateOf(docB, edit) })
    await elapse(20_000)
    a.send({ type: 'update', update: fromA })
    await elapse()
    for (const { update } of a.takeOf('update')) Y.applyUpdate(docA, update)
    expect(docA.getText('body').toJSON()).toBe(result)
  })
})

test('a lone edit is not sent back to its author', async () => {
  const [line, ann] = [lineTo(server()), client()]
  ann.connect(line.factory)
  await elapse()
  ann.type('a')
  await elapse(5000)
  expect([ofType(line.log.up, 'update').length, ofType(line.log.down, 'update')]).toEqual([1, []])
})

test('peers with equal state vectors still exchange their deletions', async () => {
  const [ann, bob] = [client(), client()]
  ann.type('abc')
  Y.applyUpdate(bob.doc, Y.encodeStateAsUpdate(ann.doc))
  ann.text.delete(0, 1)
  bob.text.delete(2, 1)
  join(ann, bob)
  await elapse()
  expect([ann.read(), bob.read()]).toEqual(['b', 'b'])
})

describe('origins', () => {
  test('undo takes back only local edits when remote ones arrive in a batch', async () => {
    const [ann, raw, doc] = [client(), rawPeer(), author(1)]
    const undo = new Y.UndoManager(ann.text)
    ann.connect(raw.factory)
    ann.type('mine')
    raw.handshake()
    for (let key = 0; key < 50; key++)
      raw.send({ type: 'update', update: updateOf(doc, (t) => t.insert(0, 'x')) })
    await elapse()
    while (undo.canUndo()) undo.undo()
    expect(ann.read()).toBe('x'.repeat(50))
  })

  test('edits that arrive together from two peers each keep their own', async () => {
    const [hub, ann, bob] = [client(), client(), client()]
    const [, fromAnn] = join(ann, hub)
    join(bob, hub, {}, { origin: 'bob' })
    await elapse()
    const seen: unknown[] = []
    hub.text.observe((_, { origin, local }) => seen.push([origin === fromAnn ? 'ann' : origin, local]))
    ann.type('a')
    bob.type('b')
    await elapse()
    expect(seen).toEqual([
      ['ann', false],
      ['bob', false],
    ])
  })

  test("an edit that an observer makes in answer to a peer's reaches that peer", async () => {
    const [ann, bob] = [client(), client()]
    join(ann, bob)
    await elapse()
    bob.text.observe(() => bob.doc.getMap('stats').set('length', bob.text.length))
    ann.type('abc')
    await elapse()
    expect(ann.doc.getMap('stats').get('length')).toBe(3)
  })
})

describe('a loop of peers converges and goes quiet', () => {
  const content = (messages: ReturnType<Line['drain']>) =>
    messages.filter(
      (each) => each.type.match(/step|update/) || (each.type === 'presence' && each.entries.length),
    )

  test.each([
    ['an insertion', (ann: ReturnType<typeof client>) => ann.type('!')],
    ['a deletion', (ann: ReturnType<typeof client>) => ann.text.delete(0, 1)],
    ['a cursor move', (ann: ReturnType<typeof client>) => ann.awareness.setLocalState({ name: 'ann' })],
  ])('%s crosses a triangle in at most 4 messages', async (_, act) => {
    const peers = [client(), client(), client()] as const
    const lines = peers.map((peer) => lineTo(peer))
    peers.forEach((peer, index) => peer.connect(lines[(index + 1) % 3]!.factory))
    peers[0].type('hello')
    await elapse(5000)
    for (const line of lines) line.drain()
    act(peers[0])
    await elapse(10_000)
    for (const peer of peers) expect([peer.read(), peer.names()]).toEqual([peers[0].read(), peers[0].names()])
    expect(content(lines.flatMap((line) => line.drain())).length).toBeLessThanOrEqual(4)
  })

  test('a deletion does not circle a triangle of servers whose documents sleep', async () => {
    const [ann, hubs] = [client(), [server(), server(), server()]]
    const lines = hubs.map((hub) => lineTo(hub))
    hubs.forEach(({ ctx }, index) => handleConnector(ctx, DOC, lines[(index + 1) % 3]!.factory))
    join(ann, hubs[0]!)
    ann.type('hello')
    await elapse(60_000)
    for (const line of lines) line.drain()
    ann.text.delete(0, 1)
    await elapse(10_000)
    expect(content(lines.flatMap((line) => line.drain())).length).toBeLessThanOrEqual(4)
    for (const { ctx } of hubs) expect(ctx.open(DOC).doc.getText('body').toJSON()).toBe('ello')
  })

  test('an edit crosses three tabs that each also reach a server in at most 8 messages', async () => {
    const [line, bus, tabs] = [lineTo(server()), new Bus(), [client(), client(), client()]]
    for (const tab of tabs) for (const { factory } of [line, bus]) tab.connect(factory)
    await elapse(5000)
    line.drain()
    bus.log.length = 0
    tabs[0]!.type('a')
    await elapse(60_000)
    expect(tabs.map((tab) => tab.read())).toEqual(['a', 'a', 'a'])
    expect(content([...line.drain(), ...bus.log]).length).toBeLessThanOrEqual(8)
  })
})
