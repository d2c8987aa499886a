import { crc32 } from '../format/crc32.js'
import { AT, encodeRecord, HEADER_BYTES, readHeader, SEAL_BYTES, viewOf } from '../format/record.js'
import type { Chunk } from '../record-store.js'

/** A kind of record that the reader does not know, so a release that cannot join parts refuses the document. */
const KIND = 128
const PAYLOAD_BYTES = 12
export const POINTER_BYTES = HEADER_BYTES + PAYLOAD_BYTES + SEAL_BYTES

/** What a small chunk says about the large one that it stands for. */
export interface Pointer {
  /** Random, and on each of the parts. */
  token: bigint
  size: number
}

export const newPointer = (size: number): Pointer => ({
  token: crypto.getRandomValues(new BigUint64Array(1))[0] as bigint,
  size,
})

export function encodePointer({ token, size }: Pointer): Uint8Array {
  const payload = new Uint8Array(PAYLOAD_BYTES)
  viewOf(payload).setBigUint64(0, token, true)
  viewOf(payload).setUint32(8, size, true)
  return encodeRecord(KIND, { history: false }, new Uint8Array(), payload)
}

export function decodePointer(bytes: Uint8Array): Pointer | undefined {
  const payload = bytes.subarray(HEADER_BYTES, -SEAL_BYTES)
  if (bytes[AT.kind] !== KIND || readHeader(bytes)?.payloadCrc !== crc32(payload)) return undefined
  return { token: viewOf(payload).getBigUint64(0, true), size: viewOf(payload).getUint32(8, true) }
}

/** The large chunk, with the pointer in its id so that nothing has to be remembered. */
export const largeChunk = (id: string, { token, size }: Pointer): Chunk => ({
  id: `split:${token}:${size}:${id}`,
  size,
})

/** The id that the store knows, and the pointer if `id` is a large chunk's. */
export function parseId(id: string): { id: string; pointer?: Pointer } {
  const [, token, size, inner] = /^split:(\d+):(\d+):(.*)$/s.exec(id) ?? []
  return token ? { id: inner as string, pointer: { token: BigInt(token), size: Number(size) } } : { id }
}
