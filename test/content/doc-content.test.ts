import { expect, test, vi } from 'vitest'
import * as Y from 'yjs'
import { DocContent } from '../../src/content/doc-content.js'
import { NO_STATE } from '../../src/updates/encoded.js'
import { contentOf } from '../support/content-host.js'
import { TWO_LIVE_VALUES } from '../support/crafted.js'
import { docOf, history, viewOf } from './random-edits.js'

const made = () => contentOf((host) => new DocContent(host))

test('what it passes on, and what it answers, is what plain Yjs has', () => {
  for (let seed = 1; seed <= 20; seed++) {
    const { updates } = history(seed)
    const { content, admit } = made()
    const passed = updates.toReversed().flatMap((update) => admit([update]))
    const expected = viewOf(docOf(updates))
    expect([viewOf(docOf(passed)), viewOf(docOf([content.diff(NO_STATE)]))]).toEqual([expected, expected])
  }
})

test("an edit of the held document is a local change, and a peer's has that peer's origin", () => {
  const { content, changes } = made()
  const doc = content.hold(undefined, vi.fn())
  const origins: unknown[] = []
  doc.on('update', (_, origin) => origins.push(origin))
  doc.getText('text').insert(0, 'mine')
  content.apply([history(1).updates[0]], { from: { origin: 'peer' } })
  expect([changes.map(({ kind }) => kind), origins]).toEqual([
    ['edit', 'remote'],
    [null, 'peer'],
  ])
})

test('an update that throws halfway is refused, and the document is as it was', () => {
  const { updates } = history(2)
  const { content, admit } = made()
  admit(updates)
  const before = content.diff(NO_STATE)
  expect(() => content.apply([TWO_LIVE_VALUES], {})).toThrow(
    expect.objectContaining({ code: 'invalid-update' }),
  )
  expect(content.diff(NO_STATE)).toEqual(before)
})

test('deleting a mark is an edit only if it shows', () => {
  const [ann, bob] = [1, 2].map((clientID) => Object.assign(new Y.Doc(), { clientID }))
  ann.getText('text').insert(0, 'hello')
  Y.applyUpdate(bob, Y.encodeStateAsUpdate(ann))
  for (const doc of [ann, bob]) doc.getText('text').format(0, 5, { bold: true })
  const { content, admit } = made()
  admit([ann, bob].map((doc) => Y.encodeStateAsUpdate(doc)))
  const report = () => Y.encodeStateAsUpdate(ann, content.stateVector())
  Y.applyUpdate(ann, Y.encodeStateAsUpdate(bob))
  expect([report().length > 2, content.isEdit(report())]).toEqual([true, false])
  ann.getText('text').format(0, 5, { bold: null })
  expect(content.isEdit(report())).toBe(true)
})
