import { describe, expect, test } from 'vitest'
import * as Y from 'yjs'
import { IdSet } from '../../src/updates/bytes/id-set.js'
import { NO_STATE } from '../../src/updates/encoded.js'
import { fold } from '../../src/updates/jobs.js'
import { byteContent } from '../support/content-host.js'
import { TWO_LIVE_VALUES } from '../support/crafted.js'
import { docOf, history, seeded, viewOf } from './random-edits.js'

// For a longer hunt: RUNS=5000 npx vitest run test/content --testTimeout 0
const seeds = Array.from({ length: Number(process.env.RUNS ?? 120) }, (_, index) => index + 1)

const stateOf = (doc: Y.Doc) => ({
  view: viewOf(doc),
  ids: Buffer.from(Y.encodeSnapshot(Y.snapshot(doc))).toString('hex'),
})
const wordsIn = (update: Uint8Array) => new Set(Buffer.from(update).toString('latin1').match(/<\d+>/g))
const diff = (made: ReturnType<typeof byteContent>, stateVector = NO_STATE) =>
  made.content.diff(stateVector) as Uint8Array

function shuffled<T>(list: T[], random: () => number) {
  return list
    .map((item, index) => ({ item, at: index + random() * 12 }))
    .sort((a, b) => a.at - b.at)
    .map(({ item }) => item)
}

describe.each([true, false])('with gc: %s', (gc) => {
  test('a newcomer and a watcher get what plain Yjs has, however updates are ordered, batched and repeated', () => {
    for (const seed of seeds) {
      const { updates, random } = history(seed, gc)
      const made = byteContent([], gc)
      const passed: Uint8Array[] = []
      const queue = shuffled([...updates, ...updates.filter(() => random() < 0.2)], random)
      while (queue.length) {
        passed.push(...made.admit(queue.splice(0, 1 + Math.floor(random() * 4))))
        if (random() < 0.1) void made.content.compact()
      }
      const real = docOf(updates, gc)
      expect(made.content.stateVector(), `seed ${seed}`).toEqual(Y.encodeStateVector(real))
      expect(stateOf(docOf([diff(made)], gc)), `seed ${seed}`).toEqual(stateOf(real))
      expect(stateOf(docOf(passed, gc)), `seed ${seed}`).toEqual(stateOf(real))
      // It has worked out every deletion that is in no update.
      expect(Y.decodeUpdate(diff(made)).ds, `seed ${seed}`).toEqual(
        Y.decodeUpdate(Y.encodeStateAsUpdate(real)).ds,
      )
    }
  })

  test('a peer that is behind gets the rest, from the tail or from the snapshot', () => {
    for (const seed of seeds) {
      const { updates, random } = history(seed, gc)
      const [folded, seen] = [random(), random()].map((share) => Math.floor(share * updates.length))
      const made = byteContent(updates.slice(0, folded), gc)
      void made.content.compact()
      for (const update of updates.slice(folded)) made.admit([update])
      const past = updates.slice(0, seen)
      const rest = diff(made, Y.encodeStateVector(docOf(past, gc)))
      expect(stateOf(docOf([...past, rest], gc)), `seed ${seed}`).toEqual(stateOf(docOf(updates, gc)))
    }
  })

  test('a newcomer is sent no word that plain Yjs would not send', () => {
    let dropped = 0
    for (const seed of seeds) {
      const { updates } = history(seed, gc)
      const sent = wordsIn(diff(byteContent(updates, gc)))
      const real = docOf(updates, gc)
      expect(
        [...sent].filter((word) => !joinedText(real).includes(word)),
        `seed ${seed}`,
      ).toEqual([])
      dropped += wordsIn(Y.mergeUpdates(updates)).size - sent.size
    }
    expect(dropped > seeds.length).toBe(gc)
  })
})

/** A word that another's edit has split is still whole in its author's ids. */
function joinedText({ store }: Y.Doc) {
  const structs = [...store.clients.values()].flat() as Y.Item[]
  return structs
    .map(({ content }) =>
      content instanceof Y.ContentString
        ? content.str
        : content instanceof Y.ContentDoc
          ? content.doc.guid
          : content instanceof Y.ContentType
            ? ''
            : JSON.stringify(content?.getContent()),
    )
    .join('')
}

test('whatever it passes of damaged updates applies to plain Yjs with no throw and no wait', () => {
  let [taken, refused] = [0, 0]
  for (const seed of seeds) {
    const { updates, random } = history(seed)
    const made = byteContent()
    const real = new Y.Doc()
    // With a listener Yjs writes each change too, and with its roots typed it cleans up marks.
    real.on('update', () => {})
    viewOf(real)
    for (const sound of updates) {
      const update = sound.slice()
      const isDamaged = random() < 0.25
      if (isDamaged) update[Math.floor(random() * update.length)] ^= 1 << Math.floor(random() * 8)
      const passed = made.admit([update])
      if (isDamaged && passed.length) taken++
      else if (isDamaged) refused++
      // The sound one follows, so that later ones need not wait.
      for (const each of [...passed, ...made.admit([sound])]) Y.applyUpdate(real, each)
      expect([real.store.pendingStructs, real.store.pendingDs], `seed ${seed}`).toEqual([null, null])
    }
    expect(made.content.stateVector(), `seed ${seed}`).toEqual(Y.encodeStateVector(real))
    const newcomer = docOf([diff(made)])
    expect(Y.encodeStateVector(docOf([Y.encodeStateAsUpdate(newcomer)])), `seed ${seed}`).toEqual(
      Y.encodeStateVector(real),
    )
  }
  expect(Math.min(taken, refused)).toBeGreaterThan(seeds.length)
})

test('a key with two live values, on which Yjs throws, is passed on with one', () => {
  expect(() => docOf([TWO_LIVE_VALUES])).toThrow()
  expect(docOf(byteContent().admit([TWO_LIVE_VALUES])).getArray('other').length).toBe(0)
})

test("a reader's report of deletions that are in no update is no edit, and a real deletion is", () => {
  const [ann, bob] = [1, 2].map((clientID) => Object.assign(new Y.Doc(), { clientID }))
  for (const doc of [ann, bob]) doc.getMap('map').set('key', doc.clientID)
  const updates = [ann, bob].map((doc) => Y.encodeStateAsUpdate(doc))
  const { content } = byteContent(updates)
  const reader = docOf(updates)
  const report = () => Y.encodeStateAsUpdate(reader, content.stateVector())
  expect([report().length > 2, content.isEdit(report())]).toEqual([true, false])
  reader.getMap('map').delete('key')
  expect(content.isEdit(report())).toBe(true)
})

test('a stored snapshot is taken unread, and a peer that is up to date is answered from its outline', () => {
  const { updates } = history(1)
  const { snapshot } = fold(
    updates.map((bytes) => ({ bytes })),
    true,
    false,
  )
  const { content, changes } = byteContent()
  void content.load([{ ...snapshot, bytes: Uint8Array.of(0xff) }], {})
  const real = docOf(updates)
  const deletions = Y.encodeStateAsUpdate(real, Y.encodeStateVector(real))
  expect(content.diff(Y.encodeStateVector(real))).toEqual(deletions)
  void content.apply([deletions], { isAnswer: true })
  expect(changes).toEqual([])
})

test('work on a large document is put off, and gives the same result', async () => {
  const doc = new Y.Doc()
  doc.getArray('list').push(
    Array.from(
      { length: 12_000 },
      (_, id) =>
        new Y.Map([
          ['id', id],
          ['name', `row ${id}`],
        ]),
    ),
  )
  const { content, changes } = byteContent()
  const applied = content.apply([Y.encodeStateAsUpdate(doc)], {})
  expect([applied instanceof Promise, changes.length]).toEqual([true, 0])
  await applied
  const before = Y.encodeStateVector(doc)
  doc.getArray('list').delete(0, 11_999)
  await content.apply([Y.encodeStateAsUpdate(doc, before)], {})
  const whole = await content.diff(NO_STATE)
  expect([docOf([whole]).getArray('list').toJSON(), whole.length]).toEqual([
    [{ id: 11_999, name: 'row 11999' }],
    Y.encodeStateAsUpdate(doc).length,
  ])
})

test('a set of ids is the union of its ranges, added one by one or at once', () => {
  const random = seeded(1)
  for (const count of [5, 30, 200]) {
    const ranges = Array.from({ length: count }, () => Math.floor(random() * 900)).map((start) => [
      1,
      start,
      start + 1 + Math.floor(random() * 6),
    ])
    const [single, bulk] = [new IdSet(), new IdSet(ranges.flat())]
    for (const [client, start, end] of ranges) single.add(client, start, end)
    const clocks = Array.from({ length: 910 }, (_, clock) => clock)
    expect(clocks.map((clock) => bulk.has(1, clock))).toEqual(
      clocks.map((clock) => ranges.some(([, start, end]) => start <= clock && clock < end)),
    )
    expect(single.clients).toEqual(bulk.clients)
    const rest = new IdSet(bulk.missing([1, 0, 910]))
    expect([
      bulk.missing(ranges.flat()),
      clocks.filter((clock) => rest.has(1, clock) === bulk.has(1, clock)),
    ]).toEqual([[], []])
    bulk.addBounds(1, rest.clients.get(1))
    expect(bulk.clients.get(1)).toEqual([0, 910])
  }
})
