import * as Y from 'yjs'
import { describe, SyncError } from '../../base/errors.js'
import type { EncodedUpdate } from '../../updates/encoded.js'
import { replay, type Replayed } from '../../updates/replay.js'
import { nameOf } from '../format/damage.js'

/** Why a snapshot would not load, if it would not. A checksum shows only that it is as it was written. */
export function faultIn(snapshot: Uint8Array): string | undefined {
  try {
    Y.applyUpdateV2(new Y.Doc(), snapshot)
    return undefined
  } catch (error) {
    return describe(error) || 'unknown error'
  }
}

/** Leaves out a bad update, but never a snapshot: without that, a document would pass for blank. */
export function replayStored(docId: string, updates: readonly EncodedUpdate[], history: boolean): Replayed {
  const replayed = replay(updates, !history)
  if (replayed.failures.length > 0 && updates.some(({ bytes, v2 }) => v2 && faultIn(bytes))) {
    const message =
      `The snapshot of ${nameOf(docId)} cannot be applied. ` +
      'Restore it from a backup, or run repair to keep what is sound.'
    throw new SyncError('storage-damaged', message, { cause: replayed.failures[0] })
  }
  return replayed
}
