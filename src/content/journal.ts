import * as Y from '../updates/yjs.js'
import { sizeOf, type EncodedUpdate } from '../updates/encoded.js'

const ENTRY_OVERHEAD_BYTES = 128
const MIN_TAIL_BYTES = 256 * 1024

/** A `Y.Doc` as bytes that are known to be good: a snapshot, then the updates since. */
export class Journal {
  entries: EncodedUpdate[] = []
  size = 0
  #snapshotBytes = 0

  constructor(entries: EncodedUpdate[]) {
    this.#start(entries)
  }

  /** A snapshot costs as much as the document is long, so the tail may grow in proportion. */
  get isOvergrown(): boolean {
    const held = this.size + this.entries.length * ENTRY_OVERHEAD_BYTES
    return held > this.#snapshotBytes + Math.max(MIN_TAIL_BYTES, this.#snapshotBytes * 4)
  }

  append(bytes: Uint8Array): void {
    this.entries.push({ bytes })
    this.size += bytes.length
  }

  /** In V1, as peers are sent it: V2 would turn a `Date` in a mark into `{}`. */
  snapshot(doc: Y.Doc): void {
    this.#start([{ bytes: Y.encodeStateAsUpdate(doc) }])
  }

  #start(entries: EncodedUpdate[]): void {
    this.entries = entries
    this.size = this.#snapshotBytes = entries.reduce((size, entry) => size + sizeOf(entry), 0)
  }
}
