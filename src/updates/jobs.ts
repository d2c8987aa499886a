// Work on whole documents. Each job takes and gives plain data, so that it can run on another thread.
import { zlib } from '#host'
import { equalityDeep } from 'lib0/function'
import * as Y from 'yjs'
import { describe } from '../base/errors.js'
import { OverBudget, spend } from './budget.js'
import { deleteImplied, strip } from './bytes/collect.js'
import { decodeClocks, decodeOutline, encodeFields, encodeOutline } from './bytes/fields.js'
import { IdSet } from './bytes/id-set.js'
import { Outline } from './bytes/outline.js'
import { readExactly, readUpdate } from './bytes/read.js'
import { isBlank, noUpdate, type Update } from './bytes/struct.js'
import { writeState, writeUpdate } from './bytes/write.js'
import { isEdit as isEditOf } from './edits.js'
import { isSnapshot, NO_UPDATE, sizeOf, toV1, type EncodedUpdate, type Snapshot } from './encoded.js'
import { replay } from './replay.js'

export { revert, withoutHistory } from './history.js'
export { rootsAsJson } from './roots.js'

/** Below this size, reading a whole snapshot is too cheap to be worth avoiding. */
const LARGE_SNAPSHOT_BYTES = 256 * 1024
/** How much of a large snapshot is repeated after it as recent inserts. */
const RECENT_SHARE = 0.03

/** An update that could not be read, and so was left out. */
export interface Fault {
  message: string
  isSnapshot: boolean
}

/** Reads updates into one. With `stopsAtFault`, those after a bad one are left out too. */
export function readAll(updates: readonly EncodedUpdate[], stopsAtFault = false): [Update, Fault[]] {
  const all = noUpdate()
  const faults: Fault[] = []
  for (const update of updates) {
    try {
      readUpdate(toV1(update), all)
    } catch (thrown) {
      if (thrown instanceof OverBudget) throw thrown
      faults.push({ message: describe(thrown), isSnapshot: isSnapshot(update) })
      if (stopsAtFault) break
    }
  }
  return [all, faults]
}

export interface Divided {
  ready: Uint8Array
  waiting: Uint8Array
  /** The outline with `ready` in it. */
  outline: Uint8Array
  faults: Fault[]
}

/** `Outline.admit`, on a copy of the outline. */
export function admit(
  encoded: Uint8Array,
  updates: readonly EncodedUpdate[],
  stopsAtFault: boolean,
): Divided {
  const [update, faults] = readAll(updates, stopsAtFault)
  const outline = decodeOutline(encoded)
  const { ready, waiting } = outline.admit(update)
  return { ready: writeUpdate(ready), waiting: writeUpdate(waiting), outline: encodeOutline(outline), faults }
}

/** Whether all of a V1 update applies to a document with these clocks, or why it is no such update. */
export function applies({ bytes }: EncodedUpdate, clocks: Map<number, number>): boolean | { fault: string } {
  try {
    return isBlank(new Outline(new Map(clocks)).admit(readExactly(bytes)).waiting)
  } catch (thrown) {
    if (thrown instanceof OverBudget) throw thrown
    return { fault: describe(thrown) }
  }
}

export interface Folded {
  snapshot: Snapshot
  waiting: Uint8Array
  faults: Fault[]
}

/** Joins a document's updates into a snapshot, as building a `Y.Doc` and encoding it would. */
export function fold(updates: readonly EncodedUpdate[], gc: boolean, deflates: boolean): Folded {
  const [update, faults] = readAll(updates)
  const outline = new Outline()
  const { ready, waiting } = outline.admit(update)
  deleteImplied(ready.structs, outline.deleted, gc)
  const structs = gc ? strip(ready.structs, outline.deleted) : ready.structs
  const bytes = writeState(structs, outline.deleted)
  const snapshot = { bytes, outline: encodeOutline(outline) }
  return { snapshot: deflates ? deflate(snapshot) : snapshot, waiting: writeUpdate(waiting), faults }
}

export interface Compacted extends Folded {
  /** The latest inserts once more, so that a peer who lacks only those is served without the snapshot. */
  recent: Uint8Array
  /** Why the snapshot would not load, if it would not. */
  flaw: string | undefined
}

/** A fold for a store, where the updates are then gone for good. So Yjs itself reads the result first. */
export function compact(updates: readonly EncodedUpdate[], gc: boolean, deflates: boolean): Compacted {
  const { snapshot, ...rest } = fold(updates, gc, false)
  const { length } = snapshot.bytes
  spend(length / 8)
  const recent =
    length < LARGE_SNAPSHOT_BYTES ? NO_UPDATE : recentInserts(snapshot, updates, length * RECENT_SHARE)
  return { ...rest, recent, flaw: flawIn(snapshot), snapshot: deflates ? deflate(snapshot) : snapshot }
}

export function flawIn({ bytes, outline }: Snapshot): string | undefined {
  try {
    const found = Y.decodeStateVector(Y.encodeStateVectorFromUpdate(bytes))
    return equalityDeep(found, decodeClocks(outline)) ? undefined : 'it lacks some of its items'
  } catch (thrown) {
    return describe(thrown)
  }
}

/** They are taken from the snapshot, where deleted content is already gone. */
function recentInserts(snapshot: Snapshot, updates: readonly EncodedUpdate[], maxBytes: number): Uint8Array {
  let bytes = 0
  const lastOld = updates.findLastIndex((update) => (bytes += sizeOf(update)) > maxBytes)
  const [{ structs: latest }] = readAll(updates.slice(lastOld + 1))
  if (!latest.length) return NO_UPDATE
  const before = decodeClocks(snapshot.outline)
  for (const { client, clock } of latest) before.set(client, Math.min(clock, before.get(client) ?? 0))
  const inserts = writeUpdate({
    structs: readUpdate(snapshot.bytes, noUpdate(), before).structs,
    deletions: [],
  })
  return inserts.length > maxBytes ? NO_UPDATE : inserts
}

/** The same snapshot, but smaller, where the host can inflate it again at once. */
export function deflate(snapshot: Snapshot): Snapshot {
  const { bytes, inflatedBytes } = snapshot
  if (!zlib || inflatedBytes || bytes.length < 1024) return snapshot
  spend(bytes.length / 32)
  return { ...snapshot, bytes: zlib.deflate(bytes), inflatedBytes: bytes.length }
}

export const inflate = toV1

/** What sound updates hold beyond a state vector, with all their deletions. */
export function diff(updates: readonly EncodedUpdate[], known: Map<number, number>, gc: boolean): Uint8Array {
  const all = noUpdate()
  for (const update of updates) readUpdate(toV1(update), all, known)
  const deleted = new IdSet(all.deletions)
  return writeState(gc ? strip(all.structs, deleted) : all.structs, deleted)
}

/** The header fields of a record. An update that cannot be read adds nothing, and blocks no other. */
export function summarize(updates: readonly EncodedUpdate[]): Uint8Array {
  const [{ structs, deletions }] = readAll(updates)
  const inserted = new IdSet(structs.flatMap(({ client, clock, length }) => [client, clock, clock + length]))
  return encodeFields({ inserted, deleted: new IdSet(deletions) })
}

/** The Yjs clients whose items these updates hold, delete or refer to. */
export function clientsIn(updates: readonly EncodedUpdate[]): number[] {
  const [{ structs, deletions }] = readAll(updates)
  const clients = new Set(deletions.filter((_, at) => at % 3 === 0))
  for (const struct of structs)
    for (const id of [struct, struct.origin, struct.right, struct.parent]) if (id) clients.add(id.client)
  return [...clients]
}

/** Whether deleting a mark shows depends on the order of the text, which takes a real document. */
export function isEdit(updates: readonly EncodedUpdate[], update: Uint8Array, gc: boolean): boolean {
  for (const each of updates) spend(sizeOf(each) / 8)
  return isEditOf(update, replay(updates, gc).doc)
}
