import type { EncodedUpdate } from '../../updates/encoded.js'
import { openChunks, type FoundRecord, type Progress, type Source } from './chunk-reader.js'
import { noSizes, type Sizes } from '../writing/policy.js'
import { outlineOf, type Outline } from './outline.js'

/** A document's records, read and checked. */
export interface Contents extends Outline {
  updates: EncodedUpdate[]
  history: boolean
  sizes: Sizes
}

/** Reads a whole document, or what lies beyond `progress`. */
export async function readContents(source: Source, progress?: Progress): Promise<Contents> {
  const chunks = await source.store.chunks(source.docId)
  const sizes = noSizes()
  let history = false
  const records: FoundRecord[] = []
  const compacted: EncodedUpdate[][] = []
  const loose: EncodedUpdate[][] = []
  for await (const reader of openChunks(source, chunks, Infinity, progress)) {
    for await (const record of reader.records()) {
      records.push(record)
      const { header } = record
      const group = header.compacted ? compacted : loose
      group.push(await record.updates())
      history ||= header.history
      sizes[header.compacted ? 'compactedBytes' : 'looseBytes'] += header.size
    }
  }
  sizes.looseRecords = loose.length
  // A snapshot may be stored after updates that build on it, and they would all have to wait for it.
  return { ...outlineOf(chunks, records), updates: [...compacted, ...loose].flat(), history, sizes }
}
