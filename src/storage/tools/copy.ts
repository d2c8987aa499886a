import { SyncError } from '../../base/errors.js'
import { nameOf } from '../format/damage.js'
import { HEADER_BYTES, joinRecords } from '../format/record.js'
import { ChunkGone, openChunks, type Source } from '../reading/chunk-reader.js'
import { withoutTornWrite } from '../reading/torn.js'
import { checkPayload } from './repair.js'

/** A header holds the checksums of the rest, so it stands for the record. */
const keyOf = (record: Uint8Array): string => record.subarray(0, HEADER_BYTES).join()

/** All of a document's records as they were at one moment, checked as `verify` checks them. */
export function readRecords(source: Source): Promise<Uint8Array[]> {
  return withoutTornWrite(source, async (view) => {
    const records: Uint8Array[] = []
    for await (const reader of openChunks(view, await view.store.chunks(view.docId), Infinity)) {
      for await (const record of reader.records()) {
        await checkPayload(record)
        records.push(await record.bytes())
      }
    }
    return records
  })
}

/** Stores the records in one atomic write, with the document's own or in their place, and reads them back. */
export async function writeRecords(source: Source, records: Uint8Array[], replace: boolean): Promise<void> {
  const { store, docId } = source
  const chunks = await store.chunks(docId)
  const kept = replace ? [] : await readRecords(source)
  const all = new Map([...kept, ...records].map((record) => [keyOf(record), record]))
  const bytes = joinRecords([...all.values()])
  if (chunks.length === 0) await store.create(docId, bytes)
  else if (!(await store.replace(docId, chunks, bytes))) throw new ChunkGone(docId)

  const stored = new Set((await readRecords(source)).map(keyOf))
  if (records.every((record) => stored.has(keyOf(record)))) return
  const message = `The copy of ${nameOf(docId)} does not read back as written. Stop other writers, and copy it again.`
  throw new SyncError('storage-failed', message)
}
