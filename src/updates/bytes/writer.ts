/** Shorter runs are quicker to copy in a loop than through a view. */
const MAX_LOOPED_BYTES = 48
const SPARE_BYTES = 256 * 1024

/** One buffer serves each writer in turn, so that a keystroke costs one small allocation. */
let spare: Uint8Array | undefined

/** Writes lib0's encodings. */
export class Writer {
  #bytes = spare ?? new Uint8Array(SPARE_BYTES)
  #at = 0

  constructor() {
    spare = undefined
  }

  byte(byte: number): void {
    this.#reserve(1)
    this.#bytes[this.#at++] = byte
  }

  uint(value: number): void {
    this.#reserve(8)
    for (; value >= 128; value = Math.floor(value / 128)) this.#bytes[this.#at++] = 128 | (value & 127)
    this.#bytes[this.#at++] = value
  }

  copy(from: Uint8Array, start = 0, end = from.length): void {
    this.#reserve(end - start)
    if (end - start <= MAX_LOOPED_BYTES) {
      while (start < end) this.#bytes[this.#at++] = from[start++] as number
    } else {
      this.#bytes.set(from.subarray(start, end), this.#at)
      this.#at += end - start
    }
  }

  finish(): Uint8Array {
    if (this.#bytes.length === SPARE_BYTES) spare = this.#bytes
    return this.#bytes.slice(0, this.#at)
  }

  #reserve(count: number): void {
    if (this.#at + count <= this.#bytes.length) return
    const grown = new Uint8Array(Math.max(this.#bytes.length * 2, this.#at + count + SPARE_BYTES))
    grown.set(this.#bytes)
    this.#bytes = grown
  }
}
