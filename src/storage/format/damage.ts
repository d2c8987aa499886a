import { SyncError } from '../../base/errors.js'
import { ownerOf } from '../lives/companions.js'
import type { Chunk } from '../record-store.js'
import {
  agree,
  AT,
  findHeader,
  FLAG,
  HEADER_BYTES,
  isSeal,
  MAGIC,
  readHeader,
  SEAL_BYTES,
  sealFor,
} from './record.js'

/** Where a record starts. */
export interface Place {
  docId: string
  chunk: Chunk
  offset: number
}

/** A companion is named by its document, since no user knows its id. */
export function nameOf(storedId: string): string {
  const docId = ownerOf(storedId)
  const part = storedId
    .slice(docId.length)
    .replace('\0ysync-', 'the ')
    .replace('the version-', 'version ')
    .replace('lives', 'earlier lives')
  return `${part && `${part} of `}document ${JSON.stringify(docId)}`
}

const where = ({ docId, chunk, offset }: Place): string =>
  `${nameOf(docId)}, at byte ${offset} of chunk ${JSON.stringify(chunk.id)}`

export const damaged = (place: Place, fault: string): SyncError =>
  new SyncError(
    'storage-damaged',
    `Damage in ${where(place)}: ${fault}. Restore it from a backup, or run repair to keep what is sound.`,
  )

export const tooNew = (place: Place, feature: string): SyncError =>
  new SyncError('storage-version', `The record in ${where(place)} has ${feature}. Upgrade ysync-connector.`)

export class TornWrite extends SyncError {
  constructor(
    readonly place: Place,
    outcome = 'Open the document or run repair to set it aside.',
  ) {
    super('storage-torn', `The last write to ${where(place)} is incomplete, as after a crash. ${outcome}`)
  }
}

/** After a power cut, a file can have its new length but zeros in place of its new bytes. */
function withoutZeroFill(bytes: Uint8Array): Uint8Array {
  const end = bytes.findLastIndex((byte) => byte !== 0) + 1
  return bytes.length - end >= SEAL_BYTES ? bytes.subarray(0, end) : bytes
}

/**
 * Whether the bytes from `offset` to the end of a document are the start of one appended record, and
 * nothing else. `alone` says that nothing comes before them, so that a doubt would blank the document.
 */
export function isTorn(rest: Uint8Array, offset: number, alone: boolean): boolean {
  const tail = withoutZeroFill(rest)
  const flags = tail[AT.flags]
  if (flags === undefined ? alone : flags & FLAG.compacted) return false
  if (tail.length < HEADER_BYTES) return agree(MAGIC, tail)
  const header = readHeader(tail)
  if (!header || tail.length >= header.size) return false
  // A record that lost bytes from its middle is short too, but its seal or a later record is still there.
  const sealed = isSeal(tail.subarray(HEADER_BYTES).subarray(-SEAL_BYTES), header, offset)
  if (sealed || findHeader(tail, 1) < tail.length) return false
  return agree(sealFor(header.crc, offset), tail.subarray(header.sealAt))
}
