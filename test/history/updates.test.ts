import * as prng from 'lib0/prng'
import { expect, test } from 'vitest'
import * as Y from 'yjs'
import { revert, withoutHistory } from '../../src/updates/history.js'
import { richTyping } from '../support/content.js'

const SEEDS = Array.from({ length: 60 }, (_, seed) => seed + 1)

/** All that a user sees, marks and embedded types included. */
function shown(value: unknown): unknown {
  const sorted = (entries) => Object.fromEntries([...entries].sort().map(([key, each]) => [key, shown(each)]))
  if (value instanceof Y.Doc) return `subdocument ${value.guid}`
  if (value instanceof Y.Text) {
    const marked = (insert, attributes = {}) => [shown(insert), sorted(Object.entries(attributes))]
    return value
      .toDelta()
      .flatMap(({ insert, attributes }) =>
        (typeof insert === 'string' ? [...insert] : [insert]).map((each) => marked(each, attributes)),
      )
  }
  if (value instanceof Y.XmlElement)
    return [value.nodeName, sorted(Object.entries(value.getAttributes())), value.toArray().map(shown)]
  if (value instanceof Y.Map) return sorted(value.entries())
  if (value instanceof Y.XmlFragment || value instanceof Y.Array) return value.toArray().map(shown)
  return value
}

const view = (doc: Y.Doc) =>
  [
    doc.getXmlFragment('body'),
    doc.getText('title'),
    doc.getMap('tree'),
    doc.getArray('list'),
    doc.getMap('late'),
    doc.getText('later'),
  ].map(shown)

const encode = (doc: Y.Doc) => Y.encodeStateAsUpdate(doc)
function docOf(...updates: Uint8Array[]) {
  const doc = new Y.Doc()
  for (const update of updates) Y.applyUpdate(doc, update)
  return doc
}

/** Two people who edit every kind of type, and sync now and then. */
function writers(seed: number) {
  const random = prng.create(seed)
  const upTo = (most: number) => prng.uint32(random, 0, most)
  const docs = [1, 2].map((clientID) => Object.assign(new Y.Doc(), { clientID }))
  const typing = docs.map((doc) => richTyping(doc, seed * 2 + doc.clientID))
  const value = () =>
    [upTo(9), new Y.Map([['n', 1]]), new Y.Text('inner'), new Y.Doc({ guid: `s${upTo(9)}` })][upTo(3)]
  const edits = [
    (_, nth) => typing[nth](),
    (_, nth) => typing[nth](),
    (doc) => {
      const title = doc.getText('title')
      const at = upTo(title.length)
      const length = upTo(Math.min(4, title.length - at))
      ;[
        () => title.insert(at, 'words'),
        () => title.delete(at, length),
        () => title.format(at, length, { bold: upTo(1) ? true : null }),
        () => title.insertEmbed(at, new Y.Map([['src', upTo(9)]])),
      ][upTo(3)]()
    },
    (doc) => {
      let map = doc.getMap('tree')
      for (let inner; upTo(2) && (inner = map.get(`k${upTo(2)}`)) instanceof Y.Map;) map = inner
      if (upTo(4)) map.set(`k${upTo(2)}`, value())
      else map.delete(`k${upTo(2)}`)
    },
    (doc) => {
      const list = doc.getArray('list')
      if (list.length && !upTo(2)) list.delete(upTo(list.length - 1))
      else list.insert(upTo(list.length), [value()])
    },
  ]
  const sync = () => {
    for (let round = 0; round < 2; round++)
      docs.forEach((doc, nth) => Y.applyUpdate(doc, encode(docs[1 - nth])))
  }
  function work(count: number) {
    for (let made = 0; made < count; made++) {
      const nth = upTo(1)
      prng.oneOf(random, edits)(docs[nth], nth)
      if (!upTo(9)) sync()
    }
    sync()
  }
  return { doc: docs[0], other: docs[1], work }
}

test.each(SEEDS)('a copy without history shows the same, by one new client (seed %i)', (seed) => {
  const { doc, work } = writers(seed)
  work(200)
  const bytes = withoutHistory([{ bytes: encode(doc) }])
  expect(view(docOf(bytes))).toEqual(view(doc))
  const { structs, ds } = Y.decodeUpdate(bytes)
  const clients = [...new Set(structs.map(({ id }) => id.client))]
  expect([clients.length, doc.store.clients.has(clients[0]), ds.clients.size]).toEqual([1, false, 0])
})

test.each(SEEDS)('reverting takes everyone back, also over roots added later (seed %i)', (seed) => {
  const { doc, other, work } = writers(seed)
  const versions = [0, 80, 80].map((count) => (work(count), { bytes: encode(doc), seen: view(doc) }))
  work(80)
  doc.getMap('late').set('nested', new Y.Map([['a', 1]]))
  doc.getText('later').insert(0, 'new root', { bold: true })
  Y.applyUpdate(other, encode(doc))
  versions.push({ bytes: encode(doc), seen: view(doc) })
  // Back and forth, so that later reverts meet what earlier ones wrote.
  for (const nth of [1, 3, 0, 2, 1]) {
    const edit = revert([versions[nth]], { bytes: encode(doc) })
    for (const each of [doc, other]) Y.applyUpdate(each, edit)
    expect([view(doc), view(other), view(docOf(encode(doc)))]).toEqual(Array(3).fill(versions[nth].seen))
  }
})
