import { pack } from '../../base/pack.js'
import { WINDOW_BYTES } from './protocol.js'

/** Small pieces hold far more memory than their bytes. */
const MAX_SENT_PIECES = 500

/** One direction's bytes. They are kept until the peer says that it has them, since any request may be cut. */
export class SendBuffer {
  /** How many bytes the peer is known to have. */
  offset = 0
  unsentBytes = 0
  #sentBytes = 0
  readonly #sent: Uint8Array[] = []
  readonly #unsent: Uint8Array[] = []

  /** Whether nothing more may go out before the peer says what it has. */
  get isWindowFull(): boolean {
    return this.#sentBytes >= WINDOW_BYTES || this.#sent.length >= MAX_SENT_PIECES
  }

  add(piece: Uint8Array): void {
    this.#unsent.push(piece)
    this.unsentBytes += piece.length
  }

  /** Takes as many of the unsent bytes as the window has room for. */
  next(): Uint8Array {
    let room = WINDOW_BYTES - this.#sentBytes
    let count = 0
    for (const { length } of this.#unsent) {
      if (length > room) break
      room -= length
      count++
    }
    const pieces = this.#unsent.splice(0, count)
    const [tooLong] = this.#unsent
    if (tooLong) {
      pieces.push(tooLong.subarray(0, room))
      this.#unsent[0] = tooLong.subarray(room)
    }
    const bytes = pack(pieces)
    this.#sent.push(bytes)
    this.#sentBytes += bytes.length
    this.unsentBytes -= bytes.length
    return bytes
  }

  /** Forgets what the peer has, and counts the rest as unsent. False if it cannot have just that much. */
  resumeAt(offset: number): boolean {
    const arrivedBytes = offset - this.offset
    const lostBytes = this.#sentBytes - arrivedBytes
    if (arrivedBytes < 0 || lostBytes < 0) return false
    if (lostBytes) this.#unsent.unshift(pack(this.#sent).subarray(arrivedBytes))
    this.unsentBytes += lostBytes
    this.offset = offset
    this.#sent.length = this.#sentBytes = 0
    return true
  }
}
