import { toSyncError } from '../base/errors.js'
import { after, ignore, type Awaitable } from '../base/promises.js'
import { decodeClocks } from '../updates/bytes/fields.js'
import { sizeOf, type EncodedUpdate, type Snapshot } from '../updates/encoded.js'
import { run } from '../updates/pool/run.js'
import { damagedSnapshot } from '../updates/rules.js'
import type { ContentHost } from './content.js'

/** Roughly what holding an update costs beyond its bytes. */
const ENTRY_OVERHEAD_BYTES = 128
const MIN_TAIL_BYTES = 256 * 1024

/** A document's bytes: a snapshot, and the tail of updates since. Nothing in them waits. */
export class ByteLog {
  snapshot: Snapshot | undefined
  #tail: Uint8Array[] = []
  #tailBytes = 0
  /** What the tail held when a fold last failed. Trying again at each edit would never end. */
  #failedAt = 0
  #folding: Promise<void> | undefined

  /** `onFolded` is given the outline of each new snapshot. */
  constructor(
    private readonly host: Pick<ContentHost, 'docId' | 'gc' | 'onError'>,
    private readonly onFolded: (outline: Uint8Array) => void,
  ) {}

  get size(): number {
    return this.#snapshotBytes + this.#tailBytes
  }

  get isFolded(): boolean {
    return !this.#tail.length
  }

  get isBusy(): boolean {
    return !!this.#folding
  }

  /** A fold costs as much as the document is long, so the tail may grow in proportion. */
  get isOvergrown(): boolean {
    const isUpload = !this.snapshot && this.#tailBytes > MIN_TAIL_BYTES / 8 && this.#tail.length === 1
    return isUpload || this.#held > Math.max(MIN_TAIL_BYTES, this.#snapshotBytes * 2)
  }

  start(snapshot: Snapshot): void {
    this.snapshot = snapshot
  }

  append(update: Uint8Array): void {
    this.#tail.push(update)
    this.#tailBytes += update.length
  }

  /** All of it, less the snapshot if a peer with these clocks has that. */
  entries(known?: Map<number, number>): EncodedUpdate[] {
    const { snapshot } = this
    const tail = this.#tail.map((bytes) => ({ bytes }))
    const has = ([client, clock]: [number, number]): boolean => clock <= (known?.get(client) ?? 0)
    return !snapshot || (known && [...decodeClocks(snapshot.outline)].every(has)) ? tail : [snapshot, ...tail]
  }

  /** Makes the snapshot hold all that the log has now. */
  fold(): Awaitable<void> {
    const fold = (): Awaitable<void> => this.#folding ?? this.#fold(false)
    // One that is under way may have begun before the latest updates.
    return this.#folding ? this.#folding.then(fold, fold) : fold()
  }

  /** Folds and deflates, if that saves enough. Nobody waits for it, and a failure only skips it. */
  shrink(): void {
    if (this.#folding || this.#held < this.#failedAt * 2) return
    const { snapshot } = this
    const isWorthIt =
      this.#held > this.#snapshotBytes / 8 || (!!snapshot && !snapshot.inflatedBytes && this.isFolded)
    if (!isWorthIt) return
    new Promise((resolve) => resolve(this.#fold(true))).catch((thrown: unknown) => {
      this.#failedAt = this.#held || 1
      this.host.onError(toSyncError(thrown, 'limit-exceeded', 'Compaction was skipped'))
    })
  }

  get #snapshotBytes(): number {
    return this.snapshot ? sizeOf(this.snapshot) : 0
  }

  get #held(): number {
    return this.#tailBytes + this.#tail.length * ENTRY_OVERHEAD_BYTES
  }

  #fold(deflates: boolean): Promise<void> | undefined {
    const { snapshot } = this
    const count = this.#tail.length
    if (!count && !(deflates && snapshot)) return undefined
    const next = count
      ? after(run('fold', this.entries(), this.host.gc, deflates), (folded) => {
          if (folded.faults.length) throw damagedSnapshot(this.host.docId)
          return folded.snapshot
        })
      : run('deflate', snapshot as Snapshot)
    const done = after(next, (folded) => {
      this.snapshot = folded
      for (const { length } of this.#tail.splice(0, count)) this.#tailBytes -= length
      this.#failedAt = 0
      if (count) this.onFolded(folded.outline)
    })
    if (!(done instanceof Promise)) return undefined
    this.#folding = done.finally(() => (this.#folding = undefined))
    this.#folding.catch(ignore)
    return this.#folding
  }
}
