const FINAL_BINARY = 0x82
/** In a header's second byte, this says that the length follows in 16 bits. */
const LENGTH_FOLLOWS = 126
/** Longer frames are not worth copying. */
const MAX_FRAME_BYTES = 0xffff
const MAX_REMEMBERED_BYTES = 256 * 1024

/** A room's sockets write the same frames one after another, so only the first has to pack them. */
let last: { frames: readonly Uint8Array[]; packed: Buffer } | undefined

/** Short frames as a WebSocket server sends them (RFC 6455, section 5.2), in one buffer. */
export function packFrames(frames: readonly Uint8Array[]): Buffer | undefined {
  if (last?.frames.length === frames.length && last.frames.every((frame, index) => frame === frames[index])) {
    return last.packed
  }
  let total = 0
  for (const { length } of frames) {
    if (length > MAX_FRAME_BYTES) return undefined
    total += length + (length < LENGTH_FOLLOWS ? 2 : 4)
  }
  const packed = Buffer.allocUnsafe(total)
  let at = 0
  for (const frame of frames) {
    packed[at++] = FINAL_BINARY
    packed[at++] = Math.min(frame.length, LENGTH_FOLLOWS)
    if (frame.length >= LENGTH_FOLLOWS) at = packed.writeUInt16BE(frame.length, at)
    packed.set(frame, at)
    at += frame.length
  }
  last = total <= MAX_REMEMBERED_BYTES ? { frames: [...frames], packed } : undefined
  return packed
}
