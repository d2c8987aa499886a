import type { Chunk } from './messages.js'

/** Room for a chunk's own fields and a stamp. */
const HEADER_BYTES = 64

/** Cuts a frame into chunks that each fit `maxFrameBytes` once encoded. */
export function* split(frame: Uint8Array, id: number, maxFrameBytes: number): Generator<Chunk> {
  const size = maxFrameBytes - HEADER_BYTES
  for (let offset = 0; offset < frame.length; offset += size) {
    yield { type: 'chunk', id, total: frame.length, offset, bytes: frame.subarray(offset, offset + size) }
  }
}

/** Joins the chunks of one sender. Memory grows with what has arrived, not with what is announced. */
export class Joiner {
  #id = -1
  #frame: Uint8Array | undefined
  #length = 0

  /** Returns the frame once it is whole. After a lost chunk it never is, and counts as a lost frame. */
  add({ id, total, offset, bytes }: Chunk): Uint8Array | undefined {
    if (id !== this.#id && offset === 0) {
      this.#id = id
      this.#frame = new Uint8Array()
      this.#length = 0
    }
    let frame = this.#frame
    if (!frame || id !== this.#id || offset !== this.#length) return undefined
    const end = (this.#length += bytes.length)
    if (end > frame.length) {
      const grown = new Uint8Array(Math.max(end, Math.min(total, end * 2)))
      grown.set(frame)
      frame = grown
    }
    frame.set(bytes, offset)
    this.#frame = end < total ? frame : undefined
    return end < total ? undefined : frame.subarray(0, end)
  }
}
