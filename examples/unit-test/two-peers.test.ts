// Run with: npx vitest run examples/unit-test
import { expect, onTestFinished, test } from 'vitest'
import { assertEqualDocs, createPeers } from 'ysync-connector/testing'

async function twoPeers() {
  const peers = await createPeers(2)
  onTestFinished(() => peers.close())
  return peers
}

test('edits made at once are both kept, in the same order', async () => {
  const peers = await twoPeers()
  const [alice, bob] = peers
  alice.doc.getArray('items').push(['milk'])
  bob.doc.getArray('items').push(['eggs'])
  await peers.settle()
  assertEqualDocs({ alice, bob })
  expect(alice.doc.getArray('items').toArray().sort()).toEqual(['eggs', 'milk'])
})

test('presence comes and goes with its peer', async () => {
  const peers = await twoPeers()
  const [alice, bob] = peers
  const seenByBob = () => bob.awareness.getStates().get(alice.awareness.clientID)
  alice.awareness.setLocalState({ name: 'Alice' })
  await peers.settle()
  expect(seenByBob()).toEqual({ name: 'Alice' })
  alice.connection.close()
  await peers.settle()
  expect(seenByBob()).toBeUndefined()
})
