import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import * as Y from 'yjs'
import { mergeSmall } from '../../src/updates/merge.js'
import { mergeTyping } from '../../src/updates/typing.js'
import { byteContent } from '../support/content-host.js'

const keystroke = fc.record({
  author: fc.nat(2),
  at: fc.nat(),
  text: fc.constantFrom('a', 'bc', 'é', '\ufeff', '', ''),
  isHeard: fc.boolean(),
})
const keystrokes = fc.array(keystroke, { minLength: 2, maxLength: 40 })

/** Three authors, who hear of each other now and then. An empty text stands for a backspace. */
function type(script) {
  const updates: Uint8Array[] = []
  const docs = [7, 3, 2 ** 31 + 5].map((clientID) => {
    const doc = Object.assign(new Y.Doc(), { clientID })
    doc.on('update', (update, origin) => origin || updates.push(update))
    return doc
  })
  for (const { author, at, text, isHeard } of script) {
    if (isHeard) for (const update of updates) Y.applyUpdate(docs[author], update, 'remote')
    const body = docs[author].getText('body')
    if (text) body.insert(at % (body.length + 1), text)
    else if (body.length) body.delete(at % body.length, 1)
  }
  return updates
}

function stateOf(updates: Uint8Array[]) {
  const doc = new Y.Doc()
  for (const update of updates) Y.applyUpdate(doc, update)
  return { text: doc.getText('body').toString(), clocks: Y.encodeStateVector(doc) }
}

const holds = (check: (updates: Uint8Array[], cut: number) => void) =>
  fc.assert(
    fc.property(keystrokes, fc.nat(), (script, cut) => {
      const updates = type(script)
      check(updates, cut % (updates.length + 1))
    }),
    { seed: 5, numRuns: 300 },
  )

test("Yjs can merge a sleeping document's batch of several authors with other updates", () => {
  holds((updates, cut) => {
    const parts = [...byteContent().admit(updates.slice(0, cut)), ...updates.slice(cut)]
    expect(stateOf([Y.mergeUpdates(parts)])).toEqual(stateOf(updates))
  })
})

describe.each([
  ['in a browser', undefined],
  ['on a server', mergeTyping],
])('%s', (_, merge) => {
  test('merged typing gives the same document', () => {
    holds((updates) => expect(stateOf(mergeSmall(updates, merge))).toEqual(stateOf(updates)))
  })

  test('typing that is out of order or repeated merges to the same document', () => {
    holds((updates, cut) => {
      const shuffled = [...updates.slice(cut), ...updates]
      expect(stateOf(mergeSmall(shuffled, merge))).toEqual(stateOf(updates))
    })
  })

  test('a run of keystrokes becomes one item', () => {
    const updates = type([0, 1, 2, 3].map((at) => ({ author: 0, at, text: 'a' })))
    const [merged] = mergeSmall(updates, merge)
    expect(Y.decodeUpdate(merged).structs.map(({ length }) => length)).toEqual([4])
  })

  test('typing with a gap merges to what waits for the rest', () => {
    holds((updates, cut) => {
      const rest = updates.slice(cut, cut + 1)
      const merged = mergeSmall(
        updates.filter((update) => update !== rest[0]),
        merge,
      )
      expect(stateOf([...merged, ...rest])).toEqual(stateOf(updates))
    })
  })
})
