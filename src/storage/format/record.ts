// The bytes of one record, as docs/storage-format.md specifies them: header, fields, payload, seal.
import * as decoding from 'lib0/decoding'
import { pack } from '../../base/pack.js'
import type { EncodedUpdate, Snapshot } from '../../updates/encoded.js'
import { summarize } from '../../updates/jobs.js'
import { crc32 } from './crc32.js'

export const MAGIC = Uint8Array.of(0x89, 0x59, 0x53, 0x43)
export const HEADER_BYTES = 28
export const SEAL_BYTES = 4

/** Where each part of the header starts. */
export const AT = {
  version: 4,
  checksumType: 5,
  kind: 6,
  flags: 7,
  fieldsBytes: 8,
  payloadBytes: 12,
  fieldsCrc: 16,
  payloadCrc: 20,
  headerCrc: 24,
} as const

/** Version 2 adds the deflated snapshot, and only such a record has that number. */
export type FormatVersion = 1 | 2

const LATEST: FormatVersion = 2
const CRC_32 = 1
const KIND = { updates: 1, snapshot: 2 } as const
export const FLAG = { history: 1, compacted: 2, snapshot: 4 } as const

export interface Flags {
  /** The document has `gc: false`. */
  history: boolean
  /** Compaction wrote it, atomically, so it cannot be a torn write. */
  compacted?: boolean
  /** It holds a whole document. */
  snapshot?: boolean
}

export interface Header extends Flags {
  snapshot: boolean
  /** How the payload is written: a list of V1 updates, or one snapshot. */
  encoding: 'list' | 'v2' | 'deflated'
  /** What a later release put in it that this one cannot read, in words. */
  unsupported: string | undefined
  /** These three count from the start of the record. */
  payloadAt: number
  sealAt: number
  size: number
  fieldsCrc: number
  payloadCrc: number
  crc: number
}

export const viewOf = (bytes: Uint8Array): DataView =>
  new DataView(bytes.buffer, bytes.byteOffset, bytes.length)

/** The last bytes of a record tie it to its place, which shows when whole records go missing. */
export function sealFor(headerCrc: number, offset: number): Uint8Array {
  const seal = new Uint8Array(SEAL_BYTES)
  viewOf(seal).setUint32(0, headerCrc ^ offset, true)
  return seal
}

export const isSeal = (bytes: Uint8Array, header: Header, offset: number): boolean =>
  bytes.length === SEAL_BYTES && agree(bytes, sealFor(header.crc, offset))

/** Whole records one after another, sealed for a place that starts at `offset` in a chunk. */
export function joinRecords(records: readonly Uint8Array[], offset = 0): Uint8Array {
  const parts = records.flatMap((record) => {
    const seal = sealFor(viewOf(record).getUint32(AT.headerCrc, true), offset)
    offset += record.length
    return [record.subarray(0, -SEAL_BYTES), seal]
  })
  return pack(parts)
}

export function encodeRecord(
  kind: number,
  flags: Flags,
  fields: Uint8Array,
  payload: Uint8Array,
  version: FormatVersion = 1,
): Uint8Array {
  const header = new Uint8Array(HEADER_BYTES)
  const view = viewOf(header)
  const flagBits =
    (flags.history ? FLAG.history : 0) |
    (flags.compacted ? FLAG.compacted : 0) |
    (flags.snapshot ? FLAG.snapshot : 0)
  header.set([...MAGIC, version, CRC_32, kind, flagBits])
  view.setUint32(AT.fieldsBytes, fields.length, true)
  view.setUint32(AT.payloadBytes, payload.length, true)
  view.setUint32(AT.fieldsCrc, crc32(fields), true)
  view.setUint32(AT.payloadCrc, crc32(payload), true)
  const crc = crc32(header.subarray(0, AT.headerCrc))
  view.setUint32(AT.headerCrc, crc, true)
  return pack([header, fields, payload, sealFor(crc, 0)])
}

/** The V1 updates stay apart: merging costs time, and would let a bad one take others with it. */
export function updatesRecord(
  updates: readonly Uint8Array[],
  flags: Flags,
  fields = summarize(updates.map((bytes) => ({ bytes }))),
): Uint8Array {
  return encodeRecord(KIND.updates, flags, fields, pack(updates.flatMap((update) => [update.length, update])))
}

/** One that is not deflated is a list of one update, which every release can read. */
export function snapshotRecord({ bytes, inflatedBytes, outline }: Snapshot, history: boolean): Uint8Array {
  const flags = { history, compacted: true, snapshot: true }
  if (!inflatedBytes) return updatesRecord([bytes], flags, outline)
  return encodeRecord(KIND.snapshot, flags, outline, pack([inflatedBytes, bytes]), 2)
}

export function decodePayload(header: Header, payload: Uint8Array, fields?: Uint8Array): EncodedUpdate[] {
  if (header.encoding === 'v2') return [{ bytes: payload, v2: true }]
  const decoder = decoding.createDecoder(payload)
  const outline = header.snapshot ? fields : undefined
  if (header.encoding === 'deflated') {
    const inflatedBytes = decoding.readVarUint(decoder)
    return [{ bytes: payload.subarray(decoder.pos), inflatedBytes, outline }]
  }
  const updates: EncodedUpdate[] = []
  while (decoding.hasContent(decoder)) updates.push({ bytes: decoding.readVarUint8Array(decoder), outline })
  return updates
}

/** Whether the two agree for as long as both last. */
export const agree = (a: Uint8Array, b: Uint8Array): boolean =>
  a.every((byte, index) => index >= b.length || byte === b[index])

/** The header that `bytes` start with, if it is whole and sound. */
export function readHeader(bytes: Uint8Array): Header | undefined {
  if (bytes.length < HEADER_BYTES || !agree(MAGIC, bytes)) return undefined
  const view = viewOf(bytes)
  const crc = view.getUint32(AT.headerCrc, true)
  if (crc !== crc32(bytes.subarray(0, AT.headerCrc))) return undefined
  const payloadAt = HEADER_BYTES + view.getUint32(AT.fieldsBytes, true)
  const sealAt = payloadAt + view.getUint32(AT.payloadBytes, true)
  const isList = view.getUint8(AT.kind) !== KIND.snapshot
  return {
    snapshot: !isList || !!(view.getUint8(AT.flags) & FLAG.snapshot),
    encoding: isList ? 'list' : view.getUint8(AT.version) === 1 ? 'v2' : 'deflated',
    history: !!(view.getUint8(AT.flags) & FLAG.history),
    compacted: !!(view.getUint8(AT.flags) & FLAG.compacted),
    unsupported: unsupported(view),
    payloadAt,
    sealAt,
    size: sealAt + SEAL_BYTES,
    fieldsCrc: view.getUint32(AT.fieldsCrc, true),
    payloadCrc: view.getUint32(AT.payloadCrc, true),
    crc,
  }
}

function unsupported(header: DataView): string | undefined {
  const version = header.getUint8(AT.version)
  const checksumType = header.getUint8(AT.checksumType)
  const kind = header.getUint8(AT.kind)
  if (!version || version > LATEST) return `format version ${version} (this release reads up to ${LATEST})`
  if (checksumType !== CRC_32) return `checksum type ${checksumType}`
  return kind === KIND.updates || kind === KIND.snapshot ? undefined : `record kind ${kind}`
}

/** Where the first sound header at or after `from` starts, or else the end of the bytes. */
export function findHeader(bytes: Uint8Array, from: number): number {
  for (let at = from; (at = bytes.indexOf(MAGIC[0] as number, at)) >= 0; at++) {
    if (readHeader(bytes.subarray(at))) return at
  }
  return bytes.length
}
