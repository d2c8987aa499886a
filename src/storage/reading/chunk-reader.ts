import { inflate, zlib } from '#host'
import { SyncError } from '../../base/errors.js'
import type { EncodedUpdate } from '../../updates/encoded.js'
import { crc32 } from '../format/crc32.js'
import { damaged, isTorn, nameOf, tooNew, TornWrite, type Place } from '../format/damage.js'
import type { Chunk, ChunkSlice, RecordStore } from '../record-store.js'
import {
  decodePayload,
  HEADER_BYTES,
  isSeal,
  readHeader,
  SEAL_BYTES,
  type FormatVersion,
  type Header,
} from '../format/record.js'

/** One document in one store. */
export interface Source {
  store: RecordStore
  docId: string
  /** The highest version that compaction may write. Default 1. */
  format?: FormatVersion
}

/** A record whose header and fields are sound. Its payload is read, and checked, only on request. */
export interface FoundRecord {
  place: Place
  header: Header
  fields: Uint8Array
  updates(): Promise<EncodedUpdate[]>
  /** The whole record, unchecked. */
  bytes(): Promise<Uint8Array>
}

/** How much of each chunk has been read. A file is one chunk that grows. */
export type Progress = ReadonlyMap<string, number>

const BATCH_BYTES = 4 * 1024 * 1024
const MAX_ATTEMPTS = 20

/** A chunk was replaced, as by another writer's compaction, between our learning of it and our using it. */
export class ChunkGone extends SyncError {
  constructor(docId: string) {
    super('storage-failed', `The chunks of ${nameOf(docId)} keep changing while they are read. Try again.`)
  }
}

/** Runs `work` again whenever another writer's compaction gets in its way. */
export async function retryIfChanged<T>(work: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work()
    } catch (error) {
      if (!(error instanceof ChunkGone) || attempt === MAX_ATTEMPTS) throw error
    }
  }
}

export async function readSlices({ store, docId }: Source, slices: ChunkSlice[]): Promise<Uint8Array[]> {
  const found = await store.read(docId, slices)
  return slices.map((_, index) => {
    const bytes = found[index]
    if (!bytes) throw new ChunkGone(docId)
    return bytes
  })
}

export const readChunk = async (source: Source, { id, size }: Chunk): Promise<Uint8Array> =>
  (await readSlices(source, [{ id, offset: 0, length: size }]))[0] as Uint8Array

/** A reader for each chunk with unread bytes. The first `readAhead` bytes of many come in one request. */
export async function* openChunks(
  source: Source,
  chunks: readonly Chunk[],
  readAhead: number,
  progress?: Progress,
): AsyncGenerator<ChunkReader> {
  const unread = chunks.filter(({ id, size }) => (progress?.get(id) ?? -1) < size)
  for (let next = 0; next < unread.length;) {
    const first = next
    const slices: ChunkSlice[] = []
    for (let bytes = 0; bytes < BATCH_BYTES && next < unread.length; next++) {
      const { id, size } = unread[next] as Chunk
      const offset = progress?.get(id) ?? 0
      const length = Math.min(size - offset, readAhead)
      slices.push({ id, offset, length })
      bytes += length
    }
    for (const [index, bytes] of (await readSlices(source, slices)).entries()) {
      const { offset } = slices[index] as ChunkSlice
      yield new ChunkReader(source, chunks, unread[first + index] as Chunk, readAhead, { offset, bytes })
    }
  }
}

/** Walks through the records of one chunk, holding only a window of its bytes. */
class ChunkReader {
  constructor(
    private readonly source: Source,
    private readonly all: readonly Chunk[],
    readonly chunk: Chunk,
    private readonly readAhead: number,
    private window: { offset: number; bytes: Uint8Array },
  ) {}

  /** Throws at the first fault, which may be in the seal of the record that it gave last. */
  async *records(): AsyncGenerator<FoundRecord> {
    let { offset } = this.window
    do {
      const record = await this.recordAt(offset)
      yield record
      const { header } = record
      if (!isSeal(await this.read(offset + header.sealAt, SEAL_BYTES), header, offset)) {
        throw await this.fault(offset, "the record's seal is wrong, or records before it are missing")
      }
      offset += header.size
    } while (offset < this.chunk.size)
  }

  private async recordAt(offset: number): Promise<FoundRecord> {
    const header = readHeader(await this.read(offset, HEADER_BYTES))
    if (!header) throw await this.fault(offset, 'no sound record header starts there')
    if (header.unsupported) throw tooNew(this.place(offset), header.unsupported)
    if (offset + header.size > this.chunk.size) throw await this.fault(offset, 'the record lacks bytes')
    const checked = async (part: string, start: number, end: number, crc: number): Promise<Uint8Array> => {
      const bytes = await this.read(offset + start, end - start)
      if (crc32(bytes) !== crc)
        throw await this.fault(offset, `the checksum of the record's ${part} is wrong`)
      return bytes
    }
    const fields = await checked('header fields', HEADER_BYTES, header.payloadAt, header.fieldsCrc)
    return {
      place: this.place(offset),
      header,
      fields,
      bytes: () => this.read(offset, header.size),
      updates: async () => {
        const updates = decodePayload(
          header,
          await checked('payload', header.payloadAt, header.sealAt, header.payloadCrc),
          fields,
        )
        return zlib ? updates : Promise.all(updates.map(inflated))
      },
    }
  }

  private async read(offset: number, wanted: number): Promise<Uint8Array> {
    const { id, size } = this.chunk
    const end = Math.min(size, offset + wanted)
    if (offset < this.window.offset || end > this.window.offset + this.window.bytes.length) {
      const length = Math.min(size - offset, Math.max(wanted, this.readAhead))
      const [bytes] = await readSlices(this.source, [{ id, offset, length }])
      this.window = { offset, bytes: bytes as Uint8Array }
    }
    return this.window.bytes.subarray(offset - this.window.offset, end - this.window.offset)
  }

  private async fault(offset: number, what: string): Promise<SyncError> {
    const alone = offset === 0 && this.all.length === 1
    const torn = this.chunk === this.all.at(-1) && isTorn(await this.read(offset, Infinity), offset, alone)
    return torn ? new TornWrite(this.place(offset)) : damaged(this.place(offset), what)
  }

  private place(offset: number): Place {
    return { docId: this.source.docId, chunk: this.chunk, offset }
  }
}

/** For a host that could not inflate it later, when there is no time to wait. */
async function inflated({ inflatedBytes, ...update }: EncodedUpdate): Promise<EncodedUpdate> {
  return inflatedBytes ? { ...update, bytes: await inflate(update.bytes, inflatedBytes) } : update
}
