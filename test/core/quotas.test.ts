import { describe, expect, it } from 'vitest'
import { handleConnector, type ConnectionOptions } from 'ysync-connector'
import { simulate, type Network } from 'ysync-connector/testing'
import { defaultParts } from '../../src/context/defaults.js'
import { defaultParts as browserParts } from '../../src/context/defaults-web.js'
import { lineTo } from '../support/line.js'
import { client, DOC, elapse, fakeTime, rawPeer, server } from '../support/peers.js'

const entry = (clientId: number, name: string, bytes = 0, clock = 1) => ({
  clientId,
  clock,
  state: JSON.stringify({ name, padding: 'x'.repeat(bytes) }),
})

/** A client of `hub` that is driven by hand. */
function caller(
  hub,
  { docId = DOC, socket = {}, ...options }: ConnectionOptions & { docId?: string; socket?: object } = {},
) {
  const peer = rawPeer({ role: 'accepted', socket })
  const connection = handleConnector(hub.ctx, docId, peer.factory, options)
  peer.handshake()
  return { ...peer, connection, show: (...entries) => peer.send({ type: 'presence', entries }) }
}

describe('limits.maxPresenceBytesPerSocket', () => {
  it('counts all the documents of a socket, costs no connection, and is given back', async () => {
    fakeTime()
    const hub = client({ limits: { maxPresenceBytesPerSocket: 1000 } })
    const socket = {}
    const [elsewhere, here] = [caller(hub, { socket, docId: 'other' }), caller(hub, { socket })]
    elsewhere.show(entry(1, 'first', 600))
    await elapse()
    here.show(entry(2, 'too much', 600), entry(3, 'small'))
    caller(hub).show(entry(4, 'another socket', 600))
    await elapse()
    expect([hub.names(), here.connection.status]).toEqual([['another socket', 'small'], 'synced'])

    elsewhere.close()
    await elapse()
    here.show(entry(2, 'fits now', 600, 2))
    await elapse()
    expect(hub.names()).toContain('fits now')
  })
})

describe('limits.maxPresenceBytesPerRoom', () => {
  it('makes whoever has the most give way, so a newcomer gets the document and is seen', async () => {
    fakeTime()
    const hub = client({ limits: { maxPresenceBytesPerRoom: 2000 } })
    hub.type('content')
    caller(hub, { peerAccess: 'read' }).show(...[1, 2, 3, 4, 5].map((id) => entry(id, 'greedy', 450)))
    await elapse()
    expect(hub.names()).toHaveLength(4)

    const alice = client()
    alice.awareness.setLocalState({ name: 'alice', padding: 'x'.repeat(300) })
    alice.connect(lineTo(hub).factory)
    await elapse()
    expect([alice.read(), hub.names()]).toEqual(['content', ['alice', 'greedy', 'greedy', 'greedy']])
    expect(alice.names()).toEqual(hub.names())
  })
})

describe('presence belongs to its identity', () => {
  it.each([
    ['replace', entry(1, 'mallory', 0, 99)],
    ['hide', { clientId: 1, clock: 99, state: 'null' }],
  ])('another cannot %s it', async (_, claim) => {
    fakeTime()
    const hub = client()
    const alice = caller(hub, { identity: { id: 'alice' } })
    alice.show(entry(1, 'alice'))
    await elapse()
    caller(hub, { identity: { id: 'mallory' } }).show(claim)
    caller(hub, { peerAccess: 'read' }).show(claim)
    await elapse()
    expect(hub.names()).toEqual(['alice'])

    caller(hub, { identity: { id: 'alice' } }).show(entry(1, 'alice again', 0, 2))
    await elapse()
    expect(hub.names()).toEqual(['alice again'])
  })
})

describe('limits.maxMessagesPerSecond', () => {
  it('lets a burst through, refuses a flood as retryable, and leaves others alone', async () => {
    fakeTime()
    const hub = client({ limits: { maxMessagesPerSecond: 10 } })
    const [loud, quiet] = [caller(hub), caller(hub)]
    for (let clock = 1; clock <= 500; clock++) loud.show(entry(1, 'loud', 0, clock))
    await elapse()
    expect(loud.connection.status).toBe('synced')
    for (let clock = 501; clock <= 700; clock++) loud.show(entry(1, 'loud', 0, clock))
    await elapse()
    expect(await loud.connection.closed).toMatchObject({
      code: 'limit-exceeded',
      retryable: true,
      message: expect.stringContaining('maxMessagesPerSecond'),
    })
    expect(quiet.connection.status).toBe('synced')
  })

  it('delays a client that was refused, and loses none of its edits', () =>
    simulate(
      async (net) => {
        const alice = net.peer('alice')
        const hub = net.server('hub', { limits: { maxMessagesPerSecond: 2 } })
        net.link(alice, hub)
        for (let key = 0; key < 300; key++) {
          alice.doc.getText().insert(0, 'x')
          await net.advance(20)
        }
        await net.assertConverged()
        expect(alice.errors).toContainEqual(
          expect.objectContaining({ code: 'limit-exceeded', retryable: true }),
        )
      },
      { seed: 1 },
    ))
})

describe.each([
  ['bytes', defaultParts],
  ['a Y.Doc', browserParts],
])('limits.maxDocumentBytes, where the server keeps %s,', (_, parts) => {
  async function overfilled(net: Network) {
    net.makeParts = parts
    const [alice, bob] = [net.peer('alice'), net.peer('bob')]
    const hub = net.server('hub', { limits: { maxDocumentBytes: 10_000 } })
    const connection = net.link(alice, hub).connection(alice)
    net.link(bob, hub)
    const text = alice.doc.getText()
    text.insert(0, 'a'.repeat(6000))
    await net.until(connection.flush())
    text.insert(6000, 'b'.repeat(6000))
    await expect(net.until(connection.flush())).rejects.toMatchObject({ code: 'document-too-large' })
    await net.settle()
    expect([bob.doc.getText().length, connection.status, connection.pending]).toEqual([6000, 'synced', 1])
    return { alice, bob, connection, text }
  }

  it.each([
    ['the refused text', 'alice', 6000, 'a'],
    ['older text', 'alice', 0, 'b'],
    ['older text', 'bob', 0, 'b'],
  ])('refuses an edit, and goes on once %s is deleted by %s', (_, who, at, left) =>
    simulate(
      async (net) => {
        const { connection, text, ...peers } = await overfilled(net)
        peers[who].doc.getText().delete(at, 6000)
        await net.settle()
        text.insert(0, '!')
        expect(await net.until(connection.flush())).toBe('received')
        await net.assertConverged()
        expect(peers.bob.doc.getText().toJSON()).toBe('!' + left.repeat(6000))
      },
      { seed: 1 },
    ),
  )

  it('confirms a flush that follows the deletion at once', () =>
    simulate(
      async (net) => {
        const { connection, text } = await overfilled(net)
        text.delete(6000, 6000)
        expect(await net.until(connection.flush())).toBe('received')
      },
      { seed: 1 },
    ))

  it('does not upload the refused edit again and again while others type', () =>
    simulate(
      async (net) => {
        const { alice, bob } = await overfilled(net)
        net.resetCounts()
        for (let key = 0; key < 20; key++) {
          bob.doc.getText().insert(0, 'x')
          await net.advance(3000)
        }
        expect(net.from(alice).messages.filter(({ bytes }) => bytes > 6000)).toEqual([])
      },
      { seed: 1 },
    ))
})

it('one client that asks for a sync again and again and reads nothing gets few answers', async () => {
  fakeTime()
  const hub = server({ limits: { maxBufferedBytes: 100_000 } })
  const writer = client()
  writer.type('x'.repeat(50_000))
  writer.connect(lineTo(hub).factory)
  await elapse()
  const asker = caller(hub)
  for (let count = 0; count < 1000; count++) asker.send({ type: 'step1', stateVector: Uint8Array.of(0) })
  await elapse()
  expect(asker.takeOf('step2').length).toBeLessThan(10)
})
