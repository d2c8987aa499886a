import * as Y from 'yjs'
import { mergeTyping } from './typing.js'

// The cost of Y.mergeUpdates grows faster than its input, and a large update gains nothing by it.
const GROUP_COUNT = 100
const GROUP_BYTES = 32 * 1024

/** Joins a run of small updates into fewer, larger ones, keeping their order. */
export function mergeSmall(updates: readonly Uint8Array[]): Uint8Array[] {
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
  return groups.map((members) => (members.length > 1 && mergeTyping(members)) || Y.mergeUpdates(members))
}
