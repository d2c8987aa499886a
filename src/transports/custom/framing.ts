import { SyncError } from '../../base/errors.js'
import { pack } from '../../base/pack.js'

/** A stream has no frames, so each one goes behind its length: four bytes, big-endian. */
const HEADER_BYTES = 4

export function withLength(frame: Uint8Array): Uint8Array {
  const header = new Uint8Array(HEADER_BYTES)
  new DataView(header.buffer).setUint32(0, frame.length)
  return pack([header, frame])
}

/** Finds the frames in a stream, wherever its pieces are cut. Memory grows only with what has arrived. */
export class FrameReader {
  readonly #maxBytes: number
  #pieces: Uint8Array[] = []
  #heldBytes = 0
  #neededBytes = HEADER_BYTES

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes
  }

  get isMidFrame(): boolean {
    return this.#heldBytes > 0
  }

  /** Yields the frames that this piece completes. */
  *add(piece: Uint8Array): Generator<Uint8Array> {
    this.#pieces.push(piece)
    this.#heldBytes += piece.length
    // Joining only when there is enough keeps a long frame from being copied for every piece.
    if (this.#heldBytes < this.#neededBytes) return

    let rest = this.#pieces.length > 1 ? pack(this.#pieces) : piece
    while (rest.length >= (this.#neededBytes = this.#sizeOfFirst(rest))) {
      yield rest.subarray(HEADER_BYTES, this.#neededBytes)
      rest = rest.subarray(this.#neededBytes)
    }
    this.#pieces = rest.length ? [rest] : []
    this.#heldBytes = rest.length
  }

  /** How many bytes the first frame takes with its header, as far as is known. */
  #sizeOfFirst(bytes: Uint8Array): number {
    const length = bytes.length < HEADER_BYTES ? 0 : new DataView(bytes.buffer).getUint32(bytes.byteOffset)
    if (length <= this.#maxBytes) return HEADER_BYTES + length
    // Any text, read as a length, is over the default limit.
    const remedy = 'raise it, or keep other output, such as console.log, off this stream'
    const message = `A frame of ${length} bytes is over maxMessageBytes (${this.#maxBytes}); ${remedy}`
    throw new SyncError('limit-exceeded', message)
  }
}
