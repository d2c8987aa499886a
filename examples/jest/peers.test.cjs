// Copy this into a project that has installed ysync-connector and Jest, and run `npx jest`.
/* global jest, test, expect, beforeEach */
const { createContext, handleConnector, memoryPipe } = require('ysync-connector')
const { assertEqualDocs, createPeers } = require('ysync-connector/testing')

beforeEach(() => void jest.useFakeTimers())

test('edits and presence reach every peer, with no timer advanced', async () => {
  const peers = await createPeers(3)
  const [alice, bob, carol] = peers
  alice.doc.getArray('items').push(['milk'])
  bob.awareness.setLocalState({ name: 'Bob' })
  await peers.settle()
  expect(carol.doc.getArray('items').toArray()).toEqual(['milk'])
  expect(carol.awareness.getStates().get(bob.doc.clientID)).toEqual({ name: 'Bob' })
  assertEqualDocs(peers)
  await peers.close()
})

test('twenty peers are still connected after the clock has jumped', async () => {
  const peers = await createPeers(20)
  jest.advanceTimersByTime(60_000)
  for (const { doc } of peers) doc.getText('body').insert(0, 'x')
  await peers.settle()
  expect(peers.map(({ doc }) => doc.getText('body').length)).toEqual(Array(20).fill(20))
  await peers.close()
})

test('two contexts sync over a pipe', async () => {
  const [alice, bob] = [createContext(), createContext()]
  const [left, right] = memoryPipe()
  handleConnector(bob, 'list', right)
  alice.open('list').doc.getArray('items').push(['eggs'])
  await handleConnector(alice, 'list', left).flush()
  expect(bob.open('list').doc.getArray('items').toArray()).toEqual(['eggs'])
  await Promise.all([alice.close(), bob.close()])
})
