import * as Y from './yjs.js'
import { rewrite, type Struct } from './rewrite.js'

// The cost of Y.mergeUpdates grows faster than its input, and a large update gains nothing by it.
const GROUP_COUNT = 100
const GROUP_BYTES = 32 * 1024

export type Merge = (updates: Uint8Array[]) => Uint8Array

/** Joins a run of small updates into fewer, larger ones, keeping their order. */
export function mergeSmall(updates: readonly Uint8Array[], merge: Merge = mergeAndJoin): Uint8Array[] {
  const groups: Uint8Array[][] = []
  let group: Uint8Array[] = []
  let bytes = Infinity
  for (const update of updates) {
    bytes += update.length
    if (bytes > GROUP_BYTES || group.length === GROUP_COUNT) {
      groups.push((group = []))
      bytes = update.length
    }
    group.push(update)
  }
  return groups.map((members) => (members.length > 1 ? merge : Y.mergeUpdates)(members))
}

const isText = (struct?: Struct): struct is Y.Item =>
  (struct as Y.Item | undefined)?.content instanceof Y.ContentString

/** Yjs's own merge leaves each keystroke an item, at ten times the size. */
function mergeAndJoin(updates: Uint8Array[]): Uint8Array {
  const merged = Y.mergeUpdates(updates)
  const joined: Struct[] = []
  for (const next of Y.decodeUpdate(merged).structs) {
    const last = joined[joined.length - 1]
    const follows =
      isText(last) &&
      isText(next) &&
      last.id.client === next.id.client &&
      Y.compareIDs(last.lastId, next.origin) &&
      Y.compareIDs(last.rightOrigin, next.rightOrigin)
    if (follows && last.content.mergeWith(next.content)) last.length += next.length
    else joined.push(next)
  }
  return rewrite(merged, joined)
}
