import { sealFor } from '../format/record.js'
import type { Chunk, ChunkEnd } from '../record-store.js'
import { openChunks, type FoundRecord, type Progress, type Source } from './chunk-reader.js'

/** Enough for the seal of one record and the usual header of the next. */
const READ_AHEAD_BYTES = 96

/** What the headers of some of a document's records say. */
export interface Outline {
  /** All of the document's chunks. */
  chunks: Chunk[]
  /** The header fields of each record that was read. */
  fields: Uint8Array[]
  /** Set if the last of those is the document's last. */
  end: ChunkEnd | undefined
}

export function outlineOf(chunks: Chunk[], records: readonly FoundRecord[]): Outline {
  const last = records.at(-1)
  const end =
    last && last.place.chunk === chunks.at(-1)
      ? { ...last.place.chunk, seal: sealFor(last.header.crc, last.place.offset) }
      : undefined
  return { chunks, fields: records.map(({ fields }) => fields), end }
}

/** The records of these chunks, or those beyond `progress`, without their payloads. */
export async function readHeaders(
  source: Source,
  chunks: Chunk[],
  progress?: Progress,
): Promise<FoundRecord[]> {
  const found: FoundRecord[] = []
  for await (const reader of openChunks(source, chunks, READ_AHEAD_BYTES, progress)) {
    for await (const record of reader.records()) found.push(record)
  }
  return found
}

export const readOutline = async (source: Source, chunks: Chunk[], progress?: Progress): Promise<Outline> =>
  outlineOf(chunks, await readHeaders(source, chunks, progress))
