// Two ways to deal with a document's history, both of which take a real `Y.Doc`.
import * as Y from 'yjs'
import { spend } from './budget.js'
import { NO_UPDATE, sizeOf, type EncodedUpdate } from './encoded.js'
import { replay } from './replay.js'
import { invalidUpdate } from './rules.js'

type SharedType = Y.AbstractType<unknown>

function build(updates: readonly EncodedUpdate[], gc: boolean): Y.Doc {
  for (const update of updates) spend(sizeOf(update) / 8)
  const { doc, failures } = replay(updates, gc)
  if (failures.length) throw invalidUpdate(failures[0])
  return doc
}

/** What a document shows now, written anew by one new client. */
export function withoutHistory(updates: readonly EncodedUpdate[]): Uint8Array {
  const from = build(updates, true)
  const to = new Y.Doc()
  to.transact((transaction) => {
    // Item by item, since an update does not say of what type a root is.
    const pairs = [...from.share].map(([name, root]) => [root, to.get(name)] as [SharedType, SharedType])
    for (const [source, parent] of pairs) {
      const copy = ({ content, parentSub }: Y.Item, left: Y.Item | null): Y.Item => {
        const id = Y.createID(to.clientID, Y.getState(to.store, to.clientID))
        const item = new Y.Item(id, left, left?.lastId ?? null, null, null, parent, parentSub, content.copy())
        item.integrate(transaction, 0)
        if (content instanceof Y.ContentType && item.content instanceof Y.ContentType)
          pairs.push([content.type, item.content.type])
        return item
      }
      for (const item of source._map.values()) if (!item.deleted) copy(item, null)
      let last: Y.Item | null = null
      for (let item = source._start; item; item = item.right) if (!item.deleted) last = copy(item, last)
    }
  })
  return Y.encodeStateAsUpdate(to)
}

/** The edit that makes a document, given as one V1 update, look as it did in an earlier state. */
export function revert(earlier: readonly EncodedUpdate[], { bytes: present }: EncodedUpdate): Uint8Array {
  spend(present.length / 8)
  // What was deleted since must keep its content here, to be put back.
  const doc = build(earlier, false)
  const names = new Set(doc.share.keys())
  for (const struct of Y.decodeUpdate(present).structs) {
    const { parent } = struct as { parent?: unknown }
    if (typeof parent === 'string') names.add(parent)
  }
  if (!names.size) return NO_UPDATE
  // Only a root that has a type reports its changes. Undoing works on items, so any type will do.
  const roots = [...names].map((name) => doc.getMap(name))
  const undo = new Y.UndoManager(roots, { ignoreRemoteMapChanges: true })
  doc.transact((transaction) => {
    Y.applyUpdate(doc, present)
    // After a remote change Yjs tidies marks, which would be a second step to undo.
    transaction.local = true
  })
  undo.undo()
  return Y.encodeStateAsUpdate(doc, Y.encodeStateVectorFromUpdate(present))
}
