import * as Y from 'yjs'
import { SyncError } from '../../base/errors.js'
import { mergeSmall } from '../../updates/merge.js'
import type { FoundRecord, Source } from '../reading/chunk-reader.js'
import { readHeaders } from '../reading/outline.js'
import {
  advance,
  decodeFields,
  deletionUpdate,
  goesBeyond,
  type StateVector,
  type Summary,
} from '../format/summary.js'
import type { DocumentStat } from './tools.js'

const summaryOf = (records: FoundRecord[]): Summary => decodeFields(records.map(({ fields }) => fields))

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
  const updates = [deletionUpdate(summaryOf(records).deleted)]
  for (const record of [...snapshots, ...edits]) {
    for (const { bytes, v2 } of await record.updates())
      updates.push(v2 ? Y.convertUpdateFormatV2ToV1(bytes) : bytes)
  }
  return Y.diffUpdate(Y.mergeUpdates(mergeSmall(updates)), stateVector)
}
