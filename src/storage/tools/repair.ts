import { zlib } from '#host'
import { describe, SyncError } from '../../base/errors.js'
import { pack } from '../../base/pack.js'
import type { EncodedUpdate } from '../../updates/encoded.js'
import { replay } from '../../updates/replay.js'
import {
  ChunkGone,
  openChunks,
  readChunk,
  retryIfChanged,
  type FoundRecord,
  type Source,
} from '../reading/chunk-reader.js'
import { correctBit, crc32 } from '../format/crc32.js'
import { damaged, tooNew, type Place } from '../format/damage.js'
import type { Chunk } from '../record-store.js'
import {
  AT,
  decodePayload,
  findHeader,
  HEADER_BYTES,
  joinRecords,
  readHeader,
  isSeal,
  sealFor,
  updatesRecord,
  viewOf,
  type Header,
} from '../format/record.js'
import type { RepairReport } from './tools.js'

const READ_AHEAD_BYTES = 256 * 1024
const FAULTS = ['storage-damaged', 'storage-torn', 'storage-version']

/** Why Yjs would not load a snapshot, if it would not. A checksum shows only that it is as it was written. */
function faultIn(snapshot: EncodedUpdate | undefined): string | undefined {
  if (snapshot?.inflatedBytes && !zlib) return undefined
  const { failures } = replay(snapshot ? [snapshot] : [], true)
  return failures.length > 0 ? describe(failures[0]) : undefined
}

/** Throws if a payload is damaged, or is a snapshot that would not load. */
export async function checkPayload(record: FoundRecord): Promise<void> {
  const [first] = await record.updates()
  const fault = record.header.snapshot && faultIn(first)
  if (fault) throw damaged(record.place, `the snapshot cannot be applied (${fault})`)
}

/** The first fault in each chunk that has one. */
export async function findFaults(source: Source): Promise<Map<Chunk, SyncError>> {
  const faults = new Map<Chunk, SyncError>()
  for await (const reader of openChunks(source, await source.store.chunks(source.docId), READ_AHEAD_BYTES)) {
    try {
      for await (const record of reader.records()) await checkPayload(record)
    } catch (error) {
      if (!(error instanceof SyncError && FAULTS.includes(error.code))) throw error
      faults.set(reader.chunk, error)
    }
  }
  return faults
}

export async function repair(source: Source): Promise<RepairReport> {
  const { store, docId } = source
  const report: RepairReport = { faults: [], correctedBits: 0, droppedBytes: 0, keptAt: [] }
  await retryIfChanged(async () => {
    const faults = await findFaults(source)
    for (const fault of faults.values()) if (fault.code === 'storage-version') throw fault
    for (const [chunk, fault] of faults) {
      const original = await readChunk(source, chunk)
      const salvage = new Salvage(new Uint8Array(original), { docId, chunk })
      const sound = salvage.run()
      const keptAt = await store.keepAside(docId, original)
      if (!(await store.replace(docId, [chunk], sound))) throw new ChunkGone(docId)
      report.faults.push(fault)
      report.keptAt.push(keptAt)
      report.correctedBits += salvage.correctedBits
      report.droppedBytes += salvage.droppedBytes
    }
  })
  return report
}

/** Picks the sound records out of a damaged chunk, correcting in place what can be corrected. */
class Salvage {
  correctedBits = 0
  droppedBytes = 0

  constructor(
    private readonly bytes: Uint8Array,
    private readonly origin: Omit<Place, 'offset'>,
  ) {}

  run(): Uint8Array {
    const { bytes } = this
    const records: Uint8Array[] = []
    let history = false
    for (let offset = 0, next; offset < bytes.length; offset = next) {
      const header = this.headerAt(offset)
      if (header?.unsupported) throw tooNew({ ...this.origin, offset }, header.unsupported)
      history ||= header?.history ?? false
      if (header && this.hasSoundBody(offset, header)) {
        // A seal holds no content, so a record outlives a bad one.
        records.push(pack([bytes.subarray(offset, offset + header.sealAt), sealFor(header.crc, 0)]))
        const end = offset + header.size
        next = Math.min(end, findHeader(bytes.subarray(0, end + HEADER_BYTES), offset + header.sealAt))
      } else {
        // Where the record's end is certain, nothing inside its payload is taken for a record.
        next = header && this.isSealed(offset, header) ? offset + header.size : findHeader(bytes, offset + 1)
        this.droppedBytes += next - offset
      }
    }
    // Even with nothing left the document exists, so it does not get its first content again.
    return joinRecords(records.length > 0 ? records : [updatesRecord([], { history })])
  }

  private headerAt(offset: number): Header | undefined {
    const bytes = this.bytes.subarray(offset, offset + HEADER_BYTES)
    const header = readHeader(bytes)
    if (header || bytes.length < HEADER_BYTES) return header
    const covered = bytes.subarray(0, AT.headerCrc)
    const stated = viewOf(bytes).getUint32(AT.headerCrc, true)
    const difference = crc32(covered) ^ stated
    const bitOfCrc = difference !== 0 && (difference & (difference - 1)) === 0
    if (bitOfCrc) viewOf(bytes).setUint32(AT.headerCrc, stated ^ difference, true)
    if (bitOfCrc || correctBit(covered, stated)) this.correctedBits++
    return readHeader(bytes)
  }

  private hasSoundBody(offset: number, header: Header): boolean {
    if (offset + header.sealAt > this.bytes.length) return false
    const isSound = (start: number, end: number, crc: number): boolean => {
      const part = this.bytes.subarray(offset + start, offset + end)
      if (crc32(part) === crc) return true
      const corrected = correctBit(part, crc)
      if (corrected) this.correctedBits++
      return corrected
    }
    return (
      isSound(HEADER_BYTES, header.payloadAt, header.fieldsCrc) &&
      isSound(header.payloadAt, header.sealAt, header.payloadCrc) &&
      !(
        header.snapshot &&
        faultIn(
          decodePayload(header, this.bytes.subarray(offset + header.payloadAt, offset + header.sealAt))[0],
        )
      )
    )
  }

  private isSealed(offset: number, header: Header): boolean {
    const seal = this.bytes.subarray(offset + header.sealAt, offset + header.size)
    return isSeal(seal, header, offset)
  }
}
