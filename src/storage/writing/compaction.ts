import { SyncError } from '../../base/errors.js'
import { isEmpty, type EncodedUpdate } from '../../updates/encoded.js'
import type { Fault } from '../../updates/jobs.js'
import { run } from '../../updates/pool/run.js'
import { damagedSnapshot } from '../../updates/rules.js'
import { nameOf } from '../format/damage.js'
import { joinRecords, snapshotRecord, updatesRecord, type FormatVersion } from '../format/record.js'

export interface Folded {
  /** One chunk that stands for all the updates. */
  bytes: Uint8Array
  /** The updates that could not be applied, and so are not in the chunk. */
  faults: Fault[]
}

/** Throws rather than give a chunk that would not load, since the records that it replaces are then gone. */
export async function fold(
  docId: string,
  updates: readonly EncodedUpdate[],
  history: boolean,
  format: FormatVersion = 1,
): Promise<Folded> {
  const { snapshot, recent, waiting, faults, flaw } = await run('compact', updates, !history, format > 1)
  if (faults.some(({ isSnapshot }) => isSnapshot)) throw damagedSnapshot(docId)
  if (flaw) {
    const message = `The new snapshot of ${nameOf(docId)} would not load (${flaw}), so its records stay as they are.`
    throw new SyncError('storage-failed', message, { retryable: false })
  }
  const records = [snapshotRecord(snapshot, history)]
  for (const bytes of [recent, waiting].filter((update) => !isEmpty(update))) {
    records.push(updatesRecord([bytes], { history, compacted: true }, await run('summarize', [{ bytes }])))
  }
  return { bytes: joinRecords(records), faults }
}
