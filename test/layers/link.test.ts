import { expect, onTestFinished, test, vi } from 'vitest'
import * as Y from 'yjs'
import { SyncError } from '../../src/base/errors.js'
import { GroupLink } from '../../src/link/group/group-link.js'
import { PairLink } from '../../src/link/pair/pair-link.js'
import { foldDigest } from '../../src/protocol/digest.js'
import { author, rawPeer, updateOf } from '../support/peers.js'
import { loneRoom } from './helpers.js'

/** A link with no connection or context: its host only keeps notes, and its peer is driven by hand. */
function start(Kind: typeof PairLink | typeof GroupLink, peerAccess = 'write') {
  const { room } = loneRoom()
  const peer = rawPeer({ broadcast: Kind === GroupLink })
  const host = {
    peerAccess,
    synced: false,
    confirmations: {
      pending: 0,
      isFlushing: false,
      wants: () => false,
      settle: vi.fn(),
      skipPending: vi.fn(),
    },
    advance: (status) => (host.synced = status === 'synced'),
    notify: vi.fn(),
    onActivity: vi.fn(),
    report: vi.fn(),
    fail: vi.fn(),
  }
  const link = new Kind(host as never, room, peer.factory({} as never) as never)
  const ended = link.run().catch((error) => error)
  onTestFinished(() => link.close(new SyncError('closed', 'Done'), true))
  const heard = []
  const hear = () => heard.push(...peer.take()) && heard
  return { room, peer, host, ended, hear, clocks: () => Y.decodeStateVector(room.content.stateVector()) }
}

const HELLO = updateOf(author(1), (text) => text.insert(0, 'hello'))
const NOTHING = Uint8Array.of(0, 0)
const digest = foldDigest(foldDigest(0, NOTHING), HELLO)

test.each([
  ['write', 'received', 1],
  ['read', 'refused', 0],
])(
  'a pair link greets, answers, and for a peer that may %s acks an update as %s',
  async (access, verdict, clients) => {
    const { peer, host, hear, clocks } = start(PairLink, access)
    peer.hello()
    peer.handshake()
    peer.send({ type: 'update', update: HELLO }, { type: 'check', id: 7, digest })
    await expect.poll(hear).toContainEqual({ type: 'ack', id: 7, verdict })
    expect(
      hear()
        .map(({ type }) => type)
        .slice(0, 4),
    ).toEqual(['hello', 'step1', 'access', 'step2'])
    expect([host.synced, clocks().size]).toEqual([true, clients])
  },
)

test('a check that shows a lost update is answered with a step 1, and no ack', async () => {
  const { peer, hear } = start(PairLink)
  peer.hello()
  peer.handshake()
  peer.send({ type: 'check', id: 7, digest })
  await expect.poll(() => hear().filter(({ type }) => type === 'step1').length).toBe(2)
  expect(hear().filter(({ type }) => type === 'ack')).toEqual([])
})

test('a bad frame ends a pair link, and is only reported on a group link', async () => {
  const [pair, group] = [start(PairLink), start(GroupLink)]
  for (const { peer } of [pair, group]) {
    peer.sendFrame(Uint8Array.of(0, 2, 9))
    peer.send({ type: 'update', update: HELLO })
  }
  expect(await pair.ended).toMatchObject({ code: 'invalid-frame' })
  await expect.poll(() => group.clocks().size).toBe(1)
  expect([pair.clocks().size, group.host.report.mock.calls]).toMatchObject([0, [[{ code: 'invalid-frame' }]]])
})
