import * as Y from 'yjs'
import { SyncError } from '../../base/errors.js'
import type { Fields } from '../../updates/bytes/fields.js'
import { writeState } from '../../updates/bytes/write.js'
import type { EncodedUpdate } from '../../updates/encoded.js'
import { run } from '../../updates/pool/run.js'
import type { FoundRecord, Source } from '../reading/chunk-reader.js'
import { readHeaders } from '../reading/outline.js'
import { advance, goesBeyond, summaryOf as summaryOfFields, type StateVector } from '../format/summary.js'
import type { DocumentStat } from './tools.js'

const summaryOf = (records: FoundRecord[]): Fields => summaryOfFields(records.map(({ fields }) => fields))

export async function stat(source: Source): Promise<DocumentStat | undefined> {
  const records = await readHeaders(source, await source.store.chunks(source.docId))
  if (records.length === 0) return undefined
  return {
    sizeBytes: records.reduce((size, { header }) => size + header.size, 0),
    records: records.length,
    stateVector: Y.encodeStateVector(advance(new Map(), summaryOf(records).inserted)),
  }
}

function decodeStateVector(stateVector: Uint8Array): StateVector {
  try {
    return Y.decodeStateVector(stateVector)
  } catch (cause) {
    throw new SyncError('invalid-argument', 'stateVector must be bytes from Y.encodeStateVector', { cause })
  }
}

export async function diff(source: Source, stateVector: Uint8Array): Promise<Uint8Array | undefined> {
  const known = decodeStateVector(stateVector)
  const records = await readHeaders(source, await source.store.chunks(source.docId))
  if (records.length === 0) return undefined
  const lacking = (vector: StateVector, snapshot: boolean): FoundRecord[] =>
    records.filter(
      (record) => record.header.snapshot === snapshot && goesBeyond(summaryOf([record]).inserted, vector),
    )
  const edits = lacking(known, false)
  const snapshots = lacking(advance(known, summaryOf(edits).inserted), true)
  // A state vector does not say which deletions the peer has, so it gets them all, from the headers.
  const updates: EncodedUpdate[] = [{ bytes: writeState([], summaryOf(records).deleted) }]
  for (const record of [...snapshots, ...edits])
    for (const update of await record.updates()) updates.push(update)
  return run('diff', updates, known, !records.some(({ header }) => header.history))
}
