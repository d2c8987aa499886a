import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import * as Y from 'yjs'
import { createContext, handleConnector } from 'ysync-connector'
import { byteContent } from '../support/content-host.js'
import { author, DOC, elapse, fakeTime, join, rawPeer, updateOf } from '../support/peers.js'

function flipped(update: Uint8Array, bit: number): Uint8Array {
  const copy = update.slice()
  copy[(bit >> 3) % copy.length]! ^= 1 << (bit & 7)
  return copy
}

/** Every kind of struct that a damaged reference could land on, by three authors whose ids differ in one bit. */
function richState(): Uint8Array {
  const doc = author(1)
  const [text, map] = [doc.getText('body'), doc.getMap('map')]
  text.insert(0, 'hello 😀 world')
  map.set('list', Y.Array.from([1, 'two']))
  doc.clientID = 2
  map.set('gone', new Y.Text('collected'))
  map.set('nested', new Y.Text('inner'))
  text.format(0, 3, { bold: true })
  doc.clientID = 3
  map.delete('gone')
  map.set('key', 'value')
  text.delete(4, 2)
  text.insert(1, 'xyz')
  return Y.encodeStateAsUpdate(doc)
}
const STATE = richState()

function loaded(clientID?: number, state = STATE): Y.Doc {
  const doc = new Y.Doc()
  Y.applyUpdate(doc, state)
  doc.clientID = clientID ?? doc.clientID
  return doc
}

test('what a sleeping document admits neither throws nor waits in the real one, and leaves it loadable', () => {
  const key = fc.record({
    at: fc.nat(30),
    words: fc.constantFrom('', 'a', 'bc', '😀'),
    deletes: fc.nat(2),
    bits: fc.array(fc.nat(400), { maxLength: 2 }),
  })
  let admittedDamaged = 0
  const property = fc.property(
    fc.integer({ min: 1, max: 4 }),
    fc.array(key, { minLength: 1 }),
    (id, keys) => {
      const real = loaded()
      const outline = byteContent([STATE])
      for (const { at, words, deletes, bits } of keys) {
        const sound = updateOf(loaded(id, Y.encodeStateAsUpdate(real)), (text) => {
          const index = at % (text.length + 1)
          text.delete(index, Math.min(deletes, text.length - index))
          text.insert(index, words)
        })
        const update = bits.reduce(flipped, sound)
        const admitted = outline.admit([update])
        if (!admitted.length) continue
        if (bits.length) admittedDamaged++
        for (const each of admitted) Y.applyUpdate(real, each)
        expect([real.store.pendingStructs, real.store.pendingDs]).toEqual([null, null])
        expect(outline.content.stateVector()).toEqual(Y.encodeStateVector(real))
      }
      expect(Y.encodeStateVector(loaded(0, Y.encodeStateAsUpdate(real)))).toEqual(
        outline.content.stateVector(),
      )
    },
  )
  fc.assert(property, { seed: 3, numRuns: 600 })
  expect(admittedDamaged).toBeGreaterThan(200)
})

test('a run of typing that a sleeping document joins gives the same document as its parts', () => {
  const key = fc.record({
    writer: fc.nat(2),
    at: fc.option(fc.nat(40), { freq: 2 }),
    words: fc.constantFrom('', 'a', 'bc', '😀'),
    deletes: fc.constantFrom(0, 0, 1, 3),
    catchesUp: fc.boolean(),
  })
  let saved = 0
  const property = fc.property(fc.array(key, { minLength: 2, maxLength: 40, size: 'max' }), (keys) => {
    const apart = loaded()
    const writers = [3, 4, 5].map((id) => ({ doc: loaded(id), cursor: 0 }))
    const updates = keys.map(({ writer, at, words, deletes, catchesUp }) => {
      const one = writers[writer]!
      if (catchesUp) Y.applyUpdate(one.doc, Y.encodeStateAsUpdate(apart))
      const update = updateOf(one.doc, (text) => {
        const index = Math.min(at ?? one.cursor, text.length)
        text.delete(index, Math.min(deletes, text.length - index))
        text.insert(index, words)
        one.cursor = index + words.length
      })
      Y.applyUpdate(apart, update)
      return update
    })

    const [admitted] = byteContent([STATE]).admit(updates)
    if (!admitted) return
    const parts = updates
    const [expected, joined] = [loaded(), loaded()]
    for (const update of parts) Y.applyUpdate(expected, update)
    Y.applyUpdate(joined, admitted)
    expect(joined.getText('body').toDelta()).toEqual(expected.getText('body').toDelta())
    expect(Y.equalSnapshots(Y.snapshot(joined), Y.snapshot(expected))).toBe(true)
    saved += Y.decodeUpdate(Y.mergeUpdates(parts)).structs.length - Y.decodeUpdate(admitted).structs.length
  })
  fc.assert(property, { seed: 4, numRuns: 400 })
  expect(saved).toBeGreaterThan(10)
})

describe('after a server takes or refuses any one-bit change of', () => {
  const typing = updateOf(loaded(3), (text) => [text.delete(8, 1), text.insert(2, 'hi')])
  const structure = updateOf(loaded(2), (text) => {
    text.format(5, 3, { italic: true })
    text.doc!.getMap('map').set('list', new Y.Map([['a', { b: [1.5] }]]))
  })

  /** Sends an update to a server that has a watcher, and says what is wrong afterwards. */
  async function faultsAfter(base: Uint8Array, update: Uint8Array, idleMs: number) {
    const [hub, watcher, newcomer] = [0, 1, 2].map(() => ({ ctx: createContext().on('error', () => {}) }))
    const raw = rawPeer()
    const sender = handleConnector(hub!.ctx, DOC, raw.factory)
    const watched = watcher!.ctx.open(DOC).doc
    const [watching] = join(watcher!, hub!)
    raw.send({ type: 'step2', update: base })
    await elapse(idleMs)
    const before = Y.snapshot(watched)
    raw.send({ type: 'update', update })
    await elapse(20)
    const joined = newcomer!.ctx.open(DOC).doc
    const [joining] = join(newcomer!, hub!)
    await elapse(20)

    const isRefused = sender.status === 'closed'
    const faults = {
      'the newcomer cannot join': !joining.synced,
      'the watcher was dropped': !watching.synced,
      'it was refused, yet spread':
        isRefused && [watched, joined].some((doc) => !Y.equalSnapshots(before, Y.snapshot(doc))),
    }
    await Promise.all([hub!, watcher!, newcomer!].map(({ ctx }) => ctx.close()))
    return { isRefused, faults: Object.keys(faults).filter((name) => faults[name as keyof typeof faults]) }
  }

  test.each([
    ['typing', STATE, typing, 20],
    ['typing in a sleeping document', STATE, typing, 12_000],
    ['a change of structure', STATE, structure, 20],
    ['a whole document', Uint8Array.of(0, 0), STATE, 20],
  ])('%s, a newcomer can join, and what was refused reached nobody', async (_, base, update, idleMs) => {
    fakeTime()
    const found: string[] = []
    const verdicts = new Set<boolean>()
    for (let bit = 0; bit < update.length * 8; bit++) {
      const { isRefused, faults } = await faultsAfter(base, flipped(update, bit), idleMs)
      verdicts.add(isRefused)
      found.push(...faults.map((fault) => `bit ${bit}: ${fault}`))
    }
    expect(found).toEqual([])
    expect(verdicts.size, 'some are taken and some refused').toBe(2)
  })
})
