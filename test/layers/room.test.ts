import { expect, test, vi } from 'vitest'
import * as Y from 'yjs'
import { memoryStorage } from '../../src/storage/index.js'
import type { Room } from '../../src/room/room.js'
import { author, updateOf } from '../support/peers.js'
import { loneRoom } from './helpers.js'

/** A member that writes down what it is told. */
function join(room: Room, doc = new Y.Doc()) {
  const heard: string[] = []
  const member = {
    socket: {},
    forward(updates, presence) {
      for (const { update } of updates) Y.applyUpdate(doc, update)
      if (updates.length) heard.push(doc.getText('body').toJSON())
      for (const { state } of presence?.entries ?? []) heard.push(state)
    },
  } as never
  room.fanout.members.add(member)
  return { member, heard }
}

const typing =
  (doc = author(1)) =>
  (words: string) =>
    updateOf(doc, (text) => text.insert(text.length, words))

test('a change reaches the store and every other member, ahead of the presence that came with it', async () => {
  const storage = memoryStorage()
  const { room, host } = loneRoom({ storage })
  await room.load()
  const [sender, other] = [join(room), join(room)]
  const type = typing()
  for (const [index, words] of ['a', 'b'].entries()) {
    void room.receive([type(words)], { from: sender.member })
    room.presence.receive([{ clientId: 1, clock: index + 1, state: `${index}` }], sender.member)
  }
  await room.stored.flush()
  expect([sender.heard, other.heard]).toEqual([[], ['ab', '1']])
  expect(Y.decodeStateVector((await storage.stat('notes')).stateVector)).toEqual(new Map([[1, 2]]))
  expect(host.onChange.mock.calls.map(([, from]) => from)).toEqual([sender.member, sender.member])
})

test('an update that waited is news to the member whose update released it', async () => {
  const { room } = loneRoom()
  const type = typing()
  const [first, second] = [type('a'), type('b')]
  await room.receive([second], { from: join(room).member })
  room.fanout.flush()
  const own = new Y.Doc()
  Y.applyUpdate(own, first)
  const late = join(room, own)
  await room.receive([first], { from: late.member })
  room.fanout.flush()
  expect([room.gaps, late.heard]).toEqual([1, ['ab']])
})

test('its content is a Y.Doc only while code holds it, and loses nothing in either change', async () => {
  const { room } = loneRoom()
  const kind = () => room.content.constructor.name
  await room.receive([typing()('remote')], { from: join(room).member })
  const text = room.hold(undefined, vi.fn()).getText('body')
  text.insert(6, ' local')
  expect(kind()).toBe('ServingDocContent')
  room.release()
  expect(kind()).toBe('ByteContent')
  expect(room.hold(undefined, vi.fn()).getText('body').toJSON()).toBe('remote local')
})
