import type { EncodedUpdate } from '../updates/replay.js'
import { openChunks, type Progress, type Source } from './chunk-reader.js'
import type { Chunk } from './record-store.js'

/** What a small record really costs (a row, a sync, a header to visit), expressed in bytes. */
const RECORD_COST_BYTES = 2048

export const costOf = (recordBytes: number): number => recordBytes + RECORD_COST_BYTES

/** A document's records, read and checked. */
export interface Contents {
  chunks: Chunk[]
  updates: EncodedUpdate[]
  history: boolean
  /** The size of what the last compaction wrote. */
  compactedBytes: number
  /** The cost of all other records. */
  looseCost: number
}

/** Reads a whole document, or what lies beyond `progress`. */
export async function readContents(source: Source, progress?: Progress): Promise<Contents> {
  const chunks = await source.store.chunks(source.docId)
  const totals = { history: false, compactedBytes: 0, looseCost: 0 }
  const compacted: EncodedUpdate[][] = []
  const loose: EncodedUpdate[][] = []
  for await (const reader of openChunks(source, chunks, Infinity, progress)) {
    for await (const record of reader.records()) {
      const { header } = record
      const group = header.compacted ? compacted : loose
      group.push(await record.updates())
      totals.history ||= header.history
      if (header.compacted) totals.compactedBytes += header.size
      else totals.looseCost += costOf(header.size)
    }
  }
  // A snapshot may be stored after updates that build on it, and they would all have to wait for it.
  return { chunks, updates: [...compacted, ...loose].flat(), ...totals }
}
