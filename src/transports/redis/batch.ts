import * as decoding from 'lib0/decoding'
import * as encoding from 'lib0/encoding'
import { SyncError } from '../../base/errors.js'

/** Redis drops a subscriber that falls a few megabytes behind, so messages stay well below that. */
export const MAX_BATCH_BYTES = 256 * 1024

/** Packs frames, each behind its length, into as few Redis messages as their size allows. */
export function* pack(frames: readonly Uint8Array[]): Generator<Buffer> {
  let encoder = encoding.createEncoder()
  for (const [index, frame] of frames.entries()) {
    encoding.writeVarUint8Array(encoder, frame)
    if (index < frames.length - 1 && encoding.length(encoder) < MAX_BATCH_BYTES) continue
    const { buffer, byteOffset, length } = encoding.toUint8Array(encoder)
    yield Buffer.from(buffer, byteOffset, length)
    encoder = encoding.createEncoder()
  }
}

export function unpack(message: Uint8Array): Uint8Array[] {
  // A copy, since frames are kept and the message is a view of a whole read from the socket.
  const decoder = decoding.createDecoder(new Uint8Array(message))
  const frames: Uint8Array[] = []
  try {
    while (decoding.hasContent(decoder)) frames.push(decoding.readVarUint8Array(decoder))
  } catch (cause) {
    const problem = 'A Redis message is not a batch of frames; give this library a prefix of its own'
    throw new SyncError('invalid-frame', problem, { retryable: true, cause })
  }
  return frames
}
