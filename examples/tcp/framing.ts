import { SyncError } from 'ysync-connector'

// A stream has no frames, so each one goes behind its length: four bytes, big-endian.
const HEADER_BYTES = 4

export function withLength(frame: Uint8Array): Buffer {
  const header = Buffer.alloc(HEADER_BYTES)
  header.writeUInt32BE(frame.length)
  return Buffer.concat([header, frame])
}

/** Finds the frames in a stream, wherever its pieces happen to be cut. */
export async function* readFrames(
  stream: AsyncIterable<Buffer>,
  maxBytes = Infinity,
): AsyncGenerator<Buffer> {
  let pieces: Buffer[] = []
  let held = 0
  let needed = HEADER_BYTES

  for await (const piece of stream) {
    pieces.push(piece)
    held += piece.length
    // Joining only when there is enough keeps a long frame from being copied for every piece.
    if (held < needed) continue

    let rest = Buffer.concat(pieces)
    while (rest.length >= (needed = sizeOfFirst(rest, maxBytes))) {
      yield rest.subarray(HEADER_BYTES, needed)
      rest = rest.subarray(needed)
    }
    pieces = [rest]
    held = rest.length
  }
}

/** How many bytes the first frame takes with its header, as far as is known. */
function sizeOfFirst(bytes: Buffer, maxBytes: number): number {
  const length = bytes.length < HEADER_BYTES ? 0 : bytes.readUInt32BE()
  if (length <= maxBytes) return HEADER_BYTES + length
  throw new SyncError(
    'limit-exceeded',
    `A frame of ${length} bytes is over limits.maxMessageBytes (${maxBytes})`,
  )
}
