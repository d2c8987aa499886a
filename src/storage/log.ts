import { describe, SyncError } from '../base/errors.js'
import { ChunkGone, readChunk, steadily, type Progress, type Source } from './chunk-reader.js'
import { fold } from './compaction.js'
import { costOf, readContents, type Contents } from './contents.js'
import { nameOf, TornWrite } from './damage.js'
import { concat, updatesRecord } from './record.js'

/** Says whether a log with this much in loose records, and this much compacted, should be compacted. */
export type Policy = (sizes: Pick<Contents, 'looseCost' | 'compactedBytes'>) => boolean

// Each waits for new records in proportion to the snapshot, which keeps total writing linear.
export const WHILE_IN_USE: Policy = (log) => log.looseCost > Math.max(2 * 1024 * 1024, log.compactedBytes)
export const AT_REST: Policy = (log) => log.looseCost > Math.max(64 * 1024, log.compactedBytes / 4)

/** One writer's place in a document's records. Its caller runs one method at a time. */
export class Log {
  history = false
  looseCost = 0
  compactedBytes = 0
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
    if (contents.compactedBytes > 0) this.measure(contents)
    else this.looseCost += contents.looseCost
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
    this.looseCost += costOf(record.length)
  }

  /** Swaps the chunks that it reads for a snapshot. Gives up, harmlessly, if another writer is first. */
  async compact(isDue: Policy, history: boolean): Promise<void> {
    const { store, docId } = this.source
    try {
      const contents = await this.readMended()
      const { chunks } = contents
      this.compactedBytes = contents.compactedBytes
      if (chunks.length === 0 || !isDue(contents)) return
      const { bytes, failures } = fold(contents.updates, history || contents.history)
      if (failures.length > 0) await this.keepOriginals(contents, failures[0])
      const snapshot = await store.replace(docId, chunks, bytes)
      if (!snapshot) return
      this.compactedBytes = snapshot.size
      const allSeen = chunks.every(({ id, size }) => this.progress.get(id) === size)
      for (const { id } of chunks) this.progress.delete(id)
      if (allSeen) this.progress.set(snapshot.id, snapshot.size)
    } finally {
      // After a failure too: trying again at every write would make writing quadratic.
      this.looseCost = 0
    }
  }

  private measure({ compactedBytes, looseCost }: Contents): void {
    this.compactedBytes = compactedBytes
    this.looseCost = looseCost
  }

  private readMended(progress?: Progress): Promise<Contents> {
    return steadily(async () => {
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
    const keptAt = await store.keepAside(docId, concat(originals))
    const message =
      `Compaction of ${nameOf(docId)} left out an update that cannot be applied (${describe(cause)}). ` +
      `The records as they were are kept in ${keptAt}.`
    this.report(new SyncError('invalid-update', message, { cause }))
  }
}
