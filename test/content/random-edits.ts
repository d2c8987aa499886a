import * as Y from 'yjs'

export const seeded = (seed: number) => () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32

/** Every type in a document that is still in it. */
function typesIn(doc: Y.Doc) {
  const types: Y.AbstractType<unknown>[] = [
    doc.getText('text'),
    doc.getMap('map'),
    doc.getArray('list'),
    doc.getXmlFragment('body'),
  ]
  for (const type of types) {
    const children =
      type instanceof Y.Map
        ? [...type.values()]
        : type instanceof Y.Text
          ? []
          : (type as Y.Array<unknown>).toArray()
    types.push(...children.filter((child) => child instanceof Y.AbstractType))
  }
  return types
}

/** Makes one edit of any kind. Each word is used once, so that bytes can be searched for it. */
export function edit(doc: Y.Doc, random: () => number, word: string) {
  const below = (limit: number) => Math.floor(random() * limit)
  const pick = <T>(list: T[]) => list[below(list.length)]
  const value = () =>
    pick<() => unknown>([
      () => word,
      () => ({ word, list: [1.5, -7, null, true] }),
      () => new Y.Text(word),
      () => new Y.Map([['a', word]]),
      () => Y.Array.from([word, 2]),
      () => new Y.Doc({ guid: word }),
      () => Uint8Array.of(1, 2),
    ])()
  const type = pick(typesIn(doc))
  const { length } = type as Y.Text
  const at = below(length + 1)
  const count = Math.min(1 + below(4), length - at)
  const deletes = random() < 0.3

  if (type instanceof Y.Map)
    return deletes ? type.delete(pick(['a', 'b'])) : type.set(pick(['a', 'b']), value())
  if (deletes) return count && (type as Y.Text).delete(at, count)
  if (type instanceof Y.Array) return type.insert(at, random() < 0.5 ? [value()] : [word, 1, 2])
  if (type instanceof Y.XmlElement && random() < 0.4) return type.setAttribute('align', word)
  if (type instanceof Y.XmlFragment)
    return type.insert(at, [random() < 0.5 ? new Y.XmlElement('p') : new Y.XmlText(word)])
  const text = type as Y.Text
  if (random() < 0.2) return count && text.format(at, count, { bold: pick([true, null]) })
  if (random() < 0.1) return text.insertEmbed(at, { image: word })
  text.insert(at, pick([word, word, 'x', 'é', '😀']))
}

/** The updates of three authors who edit, undo and hear of each other now and then, in the order made. */
export function history(seed: number, gc = true, steps = 60) {
  const random = seeded(seed)
  const updates: Uint8Array[] = []
  const authors = [7, 3, 2 ** 31 + 5].map((clientID) => {
    const doc = Object.assign(new Y.Doc({ gc }), { clientID })
    doc.on('update', (update, origin) => origin === 'remote' || updates.push(update))
    return { doc, undo: new Y.UndoManager(typesIn(doc), { captureTimeout: 0 }) }
  })
  for (let step = 0; step < steps; step++) {
    const { doc, undo } = authors[Math.floor(random() * 3)]
    if (random() < 0.4) for (const update of [...updates]) Y.applyUpdate(doc, update, 'remote')
    if (random() < 0.1) undo[random() < 0.7 ? 'undo' : 'redo']()
    else edit(doc, random, `<${step}>`)
  }
  return { updates, random }
}

/** What a document holds, with none of Yjs's clean-up of marks, which every reader does for itself. */
export function docOf(updates: Uint8Array[], gc = true) {
  const doc = new Y.Doc({ gc })
  for (const update of updates)
    doc.transact(() => Y.applyUpdate(doc, update, null) ?? (doc._transaction.local = true))
  return doc
}

export function viewOf(doc: Y.Doc) {
  const view = (value: unknown): unknown => {
    if (value instanceof Y.Doc) return value.guid
    if (value instanceof Y.Text) return value.toDelta()
    if (value instanceof Y.Map)
      return Object.fromEntries([...value].map(([key, child]) => [key, view(child)]))
    if (value instanceof Y.XmlElement) return [value.getAttributes(), value.toArray().map(view)]
    return value instanceof Y.Array || value instanceof Y.XmlFragment ? value.toArray().map(view) : value
  }
  return typesIn(doc).slice(0, 4).map(view)
}
