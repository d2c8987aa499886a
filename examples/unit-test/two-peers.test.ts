// Run with: npx vitest run examples/unit-test
import { expect, onTestFinished, test } from 'vitest'
import { createContext, handleConnector, memoryPipe, type TransportFactory } from 'ysync-connector'

function createPeer(end: TransportFactory) {
  const ctx = createContext()
  onTestFinished(() => ctx.close())
  const { doc, awareness } = ctx.open('list')
  return { items: doc.getArray<string>('items'), awareness, connection: handleConnector(ctx, 'list', end) }
}

function createPair() {
  const [left, right] = memoryPipe()
  return { alice: createPeer(left), bob: createPeer(right) }
}

test('an edit reaches the other peer', async () => {
  const { alice, bob } = createPair()
  alice.items.push(['milk'])
  await alice.connection.flush()
  expect(bob.items.toArray()).toEqual(['milk'])
})

test('edits made at once are both kept, in the same order', async () => {
  const { alice, bob } = createPair()
  alice.items.push(['milk'])
  bob.items.push(['eggs'])
  await Promise.all([alice.connection.flush(), bob.connection.flush()])
  expect(alice.items.toArray()).toEqual(bob.items.toArray())
  expect(alice.items.toArray().sort()).toEqual(['eggs', 'milk'])
})

test('presence comes and goes with its peer', async () => {
  const { alice, bob } = createPair()
  const seenByBob = () => bob.awareness.getStates().get(alice.awareness.clientID)
  alice.awareness.setLocalState({ name: 'Alice' })
  await expect.poll(seenByBob).toEqual({ name: 'Alice' })
  alice.connection.close()
  await expect.poll(seenByBob).toBeUndefined()
})
