import { beforeEach, expect, test } from 'vitest'
import { handleConnector } from 'ysync-connector'
import { client, DOC, elapse, fakeTime, join, rawPeer, server } from '../support/peers.js'

beforeEach(fakeTime)

function arrive({ ctx }) {
  const peer = rawPeer({ role: 'accepted' })
  const connection = handleConnector(ctx, DOC, peer.factory)
  peer.handshake()
  return { peer, connection }
}

/** Newcomers whose handshakes are all under way. It rests after them. */
async function crowd(hub) {
  for (let count = 0; count < 10; count++)
    handleConnector(hub.ctx, DOC, rawPeer({ role: 'accepted' }).factory)
  await elapse(0)
}

test('newcomers who come one by one never wait, however fast they come', async () => {
  const hub = server()
  for (let count = 0; count < 20; count++) {
    const { connection } = arrive(hub)
    await elapse(0)
    expect(connection.status).toBe('synced')
  }
})

test('the rest of a crowd is let in together, within 10 ms', async () => {
  const hub = server()
  await crowd(hub)
  const late = Array.from({ length: 50 }, () => arrive(hub))
  const statuses = () => new Set(late.map(({ connection }) => connection.status))
  await elapse(0)
  expect(statuses()).toEqual(new Set(['connecting']))
  await elapse(10)
  expect(statuses()).toEqual(new Set(['synced']))
})

test('a newcomer that is closed while it waits is sent nothing, and released', async () => {
  const hub = server()
  await crowd(hub)
  const { peer, connection } = arrive(hub)
  await elapse(0)
  connection.close()
  await elapse(10)
  expect(peer.take()).toEqual([])
  expect(await peer.fromCore.closed).toMatchObject({ code: 'closed' })
})

test('a document with one peer does not rest because its context serves another', async () => {
  const [ann, bob] = [client(), client()]
  handleConnector(ann.ctx, 'other', rawPeer({ role: 'accepted' }).factory)
  join(ann, bob)
  for (let count = 1; count <= 30; count++) {
    ann.type('a')
    await elapse(0)
    expect(bob.read()).toHaveLength(count)
  }
})
