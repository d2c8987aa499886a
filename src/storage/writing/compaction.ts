import * as Y from 'yjs'
import { SyncError } from '../../base/errors.js'
import { pack } from '../../base/pack.js'
import type { EncodedUpdate } from '../../updates/encoded.js'
import { dropWaiting } from '../../updates/replay.js'
import { nameOf } from '../format/damage.js'
import { joinRecords, snapshotRecord, updatesRecord } from '../format/record.js'
import { faultIn, replayStored } from './snapshot.js'
import { summarize } from '../format/summary.js'

/** Below this size, reading a whole snapshot is too cheap to be worth avoiding. */
const LARGE_SNAPSHOT_BYTES = 256 * 1024
/** How much of a large snapshot is repeated after it as recent edits. */
const RECENT_SHARE = 0.03

export interface Folded {
  /** One chunk that stands for all the updates. */
  bytes: Uint8Array
  /** One error for each update that could not be applied, and so is not in the chunk. */
  failures: unknown[]
}

/** Throws rather than give a chunk that would not load, since the records that it replaces are then gone. */
export function fold(docId: string, updates: readonly EncodedUpdate[], history: boolean): Folded {
  const { doc, failures } = replayStored(docId, updates, history)
  // Waiting updates stay out of the snapshot: one that proves bad must not take the snapshot with it.
  const waiting = [doc.store.pendingStructs?.update, doc.store.pendingDs].flatMap((update) =>
    update ? [Y.convertUpdateFormatV2ToV1(update)] : [],
  )
  dropWaiting(doc)
  const state = Y.encodeStateAsUpdateV2(doc)
  const fault = faultIn(state)
  if (fault) {
    const message = `The new snapshot of ${nameOf(docId)} would not load (${fault}), so its records stay as they are.`
    throw new SyncError('storage-failed', message, { retryable: false })
  }
  const recent =
    state.length < LARGE_SNAPSHOT_BYTES ? [] : recentEdits(doc, updates, state.length * RECENT_SHARE)
  const flags = { history, compacted: true }
  const extras = [recent, waiting].filter((group) => group.length > 0)
  const records = [snapshotRecord(state, flags), ...extras.map((group) => updatesRecord(group, flags))]
  return { bytes: joinRecords(records), failures }
}

/**
 * The latest inserts once more, so that a peer who lacks only those is served without the snapshot.
 * They are taken from the document, where deleted content is already gone.
 */
function recentEdits(doc: Y.Doc, updates: readonly EncodedUpdate[], maxBytes: number): Uint8Array[] {
  let bytes = 0
  const lastOld = updates.findLastIndex((update) => (bytes += update.bytes.length) > maxBytes)
  const now = Y.encodeStateVector(doc)
  const before = Y.decodeStateVector(now)
  for (const [client, ranges] of summarize(updates.slice(lastOld + 1)).inserted) {
    const earliest = ranges.reduce((clock, [start]) => Math.min(clock, start), before.get(client) ?? 0)
    before.set(client, earliest)
  }
  // Yjs ends every diff with the whole delete set, which the snapshot's header already has.
  const deleteSetBytes = Y.encodeStateAsUpdate(doc, now).length - 1
  const inserts = Y.encodeStateAsUpdate(doc, Y.encodeStateVector(before)).subarray(0, -deleteSetBytes)
  return inserts.length > maxBytes ? [] : [pack([inserts, Uint8Array.of(0)])]
}
