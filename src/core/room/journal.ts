import * as Y from 'yjs'
import type { EncodedUpdate } from '../../updates/replay.js'

const ENTRY_OVERHEAD_BYTES = 128
const MIN_TAIL_BYTES = 256 * 1024

/** A document as bytes that are known to be good: a snapshot, then the updates since. */
export class Journal {
  entries: EncodedUpdate[] = []
  #snapshotBytes = 0
  #tailBytes = 0

  /** A snapshot costs as much as the document is long, so the tail may grow in proportion. */
  get isOvergrown(): boolean {
    return this.#tailBytes > Math.max(MIN_TAIL_BYTES, this.#snapshotBytes * 4)
  }

  /** Whether a snapshot would free enough memory to be worth taking while the document is at hand. */
  get isUntidy(): boolean {
    return this.#tailBytes > this.#snapshotBytes / 4
  }

  append(update: Uint8Array): void {
    this.entries.push({ bytes: update })
    this.#tailBytes += update.length + ENTRY_OVERHEAD_BYTES
  }

  snapshot(doc: Y.Doc): void {
    const bytes = Y.encodeStateAsUpdateV2(doc)
    this.entries = [{ bytes, v2: true }]
    this.#snapshotBytes = bytes.length
    this.#tailBytes = 0
  }
}
