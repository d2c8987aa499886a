import { describe, SyncError } from '../../base/errors.js'
import { pack } from '../../base/pack.js'
import { ChunkGone, readChunk, retryIfChanged, type Progress, type Source } from '../reading/chunk-reader.js'
import { fold } from './compaction.js'
import { readContents, type Contents } from '../reading/contents.js'
import { nameOf, TornWrite } from '../format/damage.js'
import { noSizes, type Policy } from './policy.js'
import { updatesRecord } from '../format/record.js'

/** One writer's place in a document's records. Its caller runs one method at a time. */
export class Log {
  history = false
  sizes = noSizes()
  private progress = new Map<string, number>()

  constructor(
    private readonly source: Source,
    /** Hears of bytes that were set aside. */
    private readonly report: (error: SyncError) => void,
  ) {}

  /** All that this writer has neither read nor written. */
  async readNew(): Promise<Contents> {
    const contents = await this.readMended(this.progress)
    this.progress = new Map(contents.chunks.map(({ id, size }) => [id, size]))
    this.history ||= contents.history
    // A snapshot that is new to us stands for all that we had counted.
    if (contents.sizes.compactedBytes > 0) this.sizes = contents.sizes
    else this.count(contents.sizes.looseRecords, contents.sizes.looseBytes)
    return contents
  }

  /** Sets aside what a failed append left behind, so that nothing is written after half a record. */
  async mend(): Promise<void> {
    await this.readMended(this.progress)
  }

  async append(updates: readonly Uint8Array[], history: boolean): Promise<void> {
    const { store, docId } = this.source
    const record = updatesRecord(updates, { history: history || this.history })
    const { id, size } = await store.append(docId, record)
    if ((this.progress.get(id) ?? 0) + record.length === size) this.progress.set(id, size)
    this.count(1, record.length)
  }

  /** Swaps the chunks that it reads for a snapshot. Gives up, harmlessly, if another writer is first. */
  async compact(isDue: Policy, history: boolean): Promise<void> {
    const { store, docId } = this.source
    try {
      const contents = await this.readMended()
      const { chunks } = contents
      this.sizes = contents.sizes
      if (chunks.length === 0 || !isDue(this.sizes)) return
      const { bytes, failures } = fold(docId, contents.updates, history || contents.history)
      if (failures.length > 0) await this.keepOriginals(contents, failures[0])
      const snapshot = await store.replace(docId, chunks, bytes)
      if (!snapshot) return
      this.sizes.compactedBytes = snapshot.size
      const allSeen = chunks.every(({ id, size }) => this.progress.get(id) === size)
      for (const { id } of chunks) this.progress.delete(id)
      if (allSeen) this.progress.set(snapshot.id, snapshot.size)
    } finally {
      // After a failure too: trying again at every write would make writing quadratic.
      this.sizes.looseBytes = this.sizes.looseRecords = 0
    }
  }

  private count(records: number, bytes: number): void {
    this.sizes.looseRecords += records
    this.sizes.looseBytes += bytes
  }

  private readMended(progress?: Progress): Promise<Contents> {
    return retryIfChanged(async () => {
      for (;;) {
        try {
          return await readContents(this.source, progress)
        } catch (error) {
          if (!(error instanceof TornWrite)) throw error
          await this.setAside(error)
        }
      }
    })
  }

  private async setAside({ place }: TornWrite): Promise<void> {
    const { store, docId } = this.source
    const { chunk, offset } = place
    const bytes = await readChunk(this.source, chunk)
    const keptAt = await store.keepAside(docId, bytes.subarray(offset))
    const sound = offset > 0 ? bytes.subarray(0, offset) : updatesRecord([], this)
    if (!(await store.replace(docId, [chunk], sound))) throw new ChunkGone(docId)
    this.report(new TornWrite(place, `The document goes on without it, and its bytes are kept in ${keptAt}.`))
  }

  private async keepOriginals({ chunks }: Contents, cause: unknown): Promise<void> {
    const { store, docId } = this.source
    const originals: Uint8Array[] = []
    for (const chunk of chunks) originals.push(await readChunk(this.source, chunk))
    const keptAt = await store.keepAside(docId, pack(originals))
    const message =
      `Compaction of ${nameOf(docId)} left out an update that cannot be applied (${describe(cause)}). ` +
      `The records as they were are kept in ${keptAt}.`
    this.report(new SyncError('invalid-update', message, { cause }))
  }
}
