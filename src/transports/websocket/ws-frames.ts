import { equalFlat } from 'lib0/array'

const FINAL_BINARY = 0x82
/** In a header's second byte, these say that the length follows in 16 or in 64 bits. */
const SHORT_LENGTH = 126
const LONG_LENGTH = 127
/** Longer frames are not worth copying. */
const MAX_COPIED_BYTES = 0xffff
const MAX_REMEMBERED_BYTES = 1024 * 1024

/** A room's sockets write the same frames one after another, so only the first has to pack them. */
let last: { frames: readonly Uint8Array[]; pieces: Uint8Array[] } | undefined

/** Frames as a WebSocket server sends them (RFC 6455, section 5.2): one buffer, unless a frame is long. */
export function packFrames(frames: readonly Uint8Array[]): readonly Uint8Array[] {
  if (last && equalFlat(last.frames, frames)) return last.pieces
  let copiedBytes = 0
  let totalBytes = 0
  for (const { length } of frames) {
    copiedBytes += length > MAX_COPIED_BYTES ? 10 : length + (length < SHORT_LENGTH ? 2 : 4)
    totalBytes += length
  }

  const buffer = Buffer.allocUnsafe(copiedBytes)
  const pieces: Uint8Array[] = []
  let start = 0
  let at = 0
  for (const frame of frames) {
    buffer[at++] = FINAL_BINARY
    if (frame.length > MAX_COPIED_BYTES) {
      buffer[at++] = LONG_LENGTH
      at = buffer.writeBigUInt64BE(BigInt(frame.length), at)
      pieces.push(buffer.subarray(start, at), frame)
      start = at
    } else {
      buffer[at++] = Math.min(frame.length, SHORT_LENGTH)
      if (frame.length >= SHORT_LENGTH) at = buffer.writeUInt16BE(frame.length, at)
      buffer.set(frame, at)
      at += frame.length
    }
  }
  if (start < at) pieces.push(start ? buffer.subarray(start) : buffer)
  last = totalBytes <= MAX_REMEMBERED_BYTES ? { frames, pieces } : undefined
  return pieces
}
