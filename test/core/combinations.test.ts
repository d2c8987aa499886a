import { expect, it } from 'vitest'
import * as Y from 'yjs'
import { simulate, type Network } from 'ysync-connector/testing'
import { watch } from '../support/peers.js'
import { runMixed } from '../testing/mixed/scenario.js'

// Each of these is a failure of the mixed scenarios.
const test = (name: string, scenario: (net: Network) => unknown) =>
  it(name, () => simulate(scenario, { seed: 1, runs: 3 }))
const listOf = (doc: Y.Doc) => doc.getArray<Y.Doc>('subdocuments')

test("a reader's edits are posted to its other tabs, and confirmed, once it may write", async (net) => {
  const [alice, tab] = [net.peer('alice'), net.peer('tab')]
  const link = net.link(alice, net.server()).setAccess(alice, 'read')
  const tabs = net.broadcast([alice, tab])
  await net.settle()
  alice.doc.getText().insert(0, 'held back')
  await net.settle()
  link.setAccess(alice, 'write')
  await net.assertConverged()
  expect(tabs.connection(alice).pending).toBe(0)
})

test('a flush does not fail because a subdocument is reloaded and edited after it', async (net) => {
  const alice = net.peer('alice')
  const connection = net.link(alice, net.server()).connection(alice)
  listOf(alice.doc).push([new Y.Doc({ guid: 'child' })])
  const flushed = watch(connection.flush())
  listOf(alice.doc).get(0).destroy()
  listOf(alice.doc).get(0).load()
  listOf(alice.doc).get(0).getText().insert(0, 'later')
  await net.assertConverged()
  expect(flushed.state).toBe('received')
})

test('a subdocument syncs although its parent is in the document twice', async (net) => {
  const [alice, server] = [net.peer('alice'), net.server()]
  const connection = net.link(alice, server).connection(alice)
  const [twin, child] = [new Y.Doc({ guid: 'parent' }), new Y.Doc({ guid: 'child' })]
  listOf(alice.doc).push([new Y.Doc({ guid: 'parent' }), twin])
  listOf(twin).push([child])
  child.getText().insert(0, 'deep')
  await net.until(connection.flush())
  expect(server.ctx.open('child').doc.getText().toJSON()).toBe('deep')
})

test("a newcomer to a relay gets the content although the relay's request for it was lost", async (net) => {
  const [alice, relay] = [net.peer('alice'), net.relay()]
  alice.doc.getText().insert(0, 'content')
  const link = net.link(alice, relay)
  await net.settle()
  link.to(alice).dropNext()
  net.link(net.peer('bob'), relay)
  await net.assertConverged()
})

test("a slow writer's edits reach everyone on a relay, not only the newcomer for whom it was asked", async (net) => {
  const [alice, bob, relay] = [net.peer('alice'), net.peer('bob'), net.relay()]
  const link = net.link(alice, relay, { capacity: 1 })
  await net.settle()
  net.link(bob, relay)
  await net.settle()
  link.from(alice).hold()
  for (let key = 0; key < 5; key++) {
    alice.doc.getText().insert(0, 'x')
    await net.advance(10)
  }
  net.link(net.peer('carol'), relay)
  await net.advance(100)
  await net.heal().assertConverged()
})

it.for([
  ['an update that comes back by another path is no confirmation', 824],
  ['a tab that leaves at once posts its text before its cursor', 3189],
] as const)('%s', ([, seed]) => simulate(runMixed, { seed }))

test('an update that is lost just as a relay asks for a newcomer still reaches the others', async (net) => {
  const [alice, relay] = [net.peer('alice'), net.relay()]
  const link = net.link(alice, relay)
  await net.settle()
  net.link(net.peer('bob'), relay)
  await net.settle()
  link.from(alice).dropNext().delay(50)
  alice.doc.getText().insert(0, 'x')
  net.link(net.peer('carol'), relay)
  await net.assertConverged()
})

it('a tab that goes offline is soon gone everywhere, whichever of its two goodbyes is first', () =>
  simulate(
    async (net) => {
      const [leaves, stays, far] = [net.peer('leaves'), net.peer('stays'), net.peer('far')]
      const server = net.server()
      const [link] = [leaves, stays, far].map((peer) => net.link(peer, server))
      const tabs = net.broadcast([leaves, stays])
      net.delay(1, 40)
      await net.settle()
      leaves.awareness.setLocalState({ name: 'leaves' })
      await net.advance(500)
      for (const medium of [link, tabs]) medium.connection(leaves).close()
      await net.advance(2000)
      for (const { awareness } of [stays, far])
        expect([...awareness.getStates().keys()]).not.toContain(leaves.doc.clientID)
    },
    { seed: 1, runs: 30 },
  ))
