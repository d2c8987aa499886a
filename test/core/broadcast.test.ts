import { beforeEach, expect, test } from 'vitest'
import * as Y from 'yjs'
import { memoryPipe } from 'ysync-connector'
import { Bus } from '../support/bus.js'
import { client, elapse, fakeTime, ofType, rawPeer, watch } from '../support/peers.js'

beforeEach(fakeTime)

async function members(bus: Bus) {
  const all = [client(), client(), client()] as const
  for (const member of all) member.connect(bus.factory)
  await elapse(5000)
  bus.log.length = 0
  return all
}

test('a lone member is synced, and its flush() promises only that it has posted', async () => {
  const [bus, ann] = [new Bus(), client()]
  const connection = ann.connect(bus.factory)
  await elapse()
  ann.type('a')
  const flushed = watch(connection.flush().then((receipt) => [receipt, ofType(bus.log, 'update').length]))
  await elapse(120_000)
  expect([connection.status, flushed.state, connection.pending]).toEqual(['synced', ['received', 1], 0])
})

test('a newcomer and the members exchange what they have', async () => {
  const bus = new Bus()
  const [ann, bob] = await members(bus)
  ann.type('a')
  await elapse()
  const dan = client()
  dan.type('d')
  dan.connect(bus.factory)
  await elapse()
  expect(dan.read()).toMatch(/^(ad|da)$/)
  expect([ann.read(), bob.read()]).toEqual([dan.read(), dan.read()])
})

test('any transport becomes a medium when `broadcast: true` is spread onto it', async () => {
  const [ann, bob] = [client(), client()]
  const ends = memoryPipe().map((end) => async (request) => ({ ...(await end(request)), broadcast: true }))
  ann.type('a')
  const connection = ann.connect(ends[0])
  bob.connect(ends[1])
  await elapse()
  bob.type('b')
  await elapse()
  expect([ann.read().length, ann.read()]).toEqual([2, bob.read()])
  // A pair's peer could be asked.
  expect([connection.status, connection.requestToken()]).toEqual(['synced', false])
})

test('nothing that came from the medium is sent back to it', async () => {
  const bus = new Bus()
  const [ann, bob] = await members(bus)
  ann.type('a')
  bob.type('b')
  await elapse(60_000)
  expect(bus.log.filter(({ type }) => type !== 'presence').map(({ type }) => type)).toEqual([
    'update',
    'update',
  ])
})

test('an answer for another member is not applied, so a staler one keeps its map key', async () => {
  const bus = new Bus()
  const [ann, bob] = await members(bus)
  ann.doc.getMap('map').set('key', 'old')
  await elapse()
  const values: unknown[] = []
  bob.doc.getMap('map').observe(({ target }) => values.push(target.get('key')))
  bus.loses = (member, { type }) => member === 1 && type === 'update'
  ann.doc.getMap('map').set('key', 'new')
  await elapse()
  const dan = client()
  Y.applyUpdate(dan.doc, Y.encodeStateAsUpdate(ann.doc))
  dan.connect(bus.factory)
  await elapse(5000)
  expect(values).toEqual(['new'])
})

test.each([
  ['for a moment', 50],
  ['for minutes', 120_000],
])('a last deletion that a member missed, deaf %s, is repaired with no new edit', async (_, deafMs) => {
  const bus = new Bus()
  const [ann, bob] = await members(bus)
  ann.type('hello')
  await elapse()
  bus.loses = (member) => member === 1
  ann.text.delete(0, 1)
  await elapse(deafMs)
  bus.loses = () => false
  expect(bob.read()).toBe('hello')
  await elapse(15_000)
  expect(bob.read()).toBe('ello')
})

test('a long update crosses a medium with a largest frame, even when a chunk is lost', async () => {
  const bus = new Bus({ maxFrameBytes: 256 })
  const [ann, bob, cat] = await members(bus)
  let chunks = 0
  bus.loses = (member, { type }) => member === 1 && type === 'chunk' && ++chunks === 3
  ann.type('x'.repeat(5000))
  await elapse(5000)
  expect([bob.text.length, cat.text.length]).toEqual([5000, 5000])
})

test("one member's bad frame is reported, and the connection goes on", async () => {
  const [ann, raw, doc] = [client(), rawPeer({ broadcast: true }), new Y.Doc()]
  const connection = ann.connect(raw.factory)
  doc.getText('body').insert(0, 'fine')
  raw.sendFrame('text')
  raw.send(
    { type: 'update', update: Uint8Array.of(1) },
    { type: 'update', update: Y.encodeStateAsUpdate(doc) },
  )
  await elapse()
  raw.take()
  await elapse()
  expect([ann.codes(), ann.read(), connection.status]).toEqual([
    ['invalid-frame', 'invalid-update'],
    'fine',
    'synced',
  ])
})
