import { describe, SyncError } from '../../base/errors.js'
import { pack } from '../../base/pack.js'
import type { Awaitable } from '../../base/promises.js'
import { run } from '../../updates/pool/run.js'
import { nameOf, TornWrite } from '../format/damage.js'
import { joinRecords, readHeader, sealFor, updatesRecord, type Header } from '../format/record.js'
import { blankRecord } from '../lives/table.js'
import { ChunkGone, readChunk, retryIfChanged, type Progress, type Source } from '../reading/chunk-reader.js'
import { readContents, type Contents } from '../reading/contents.js'
import { readHeaders } from '../reading/outline.js'
import type { Chunk } from '../record-store.js'
import type { Baseline } from './baseline.js'
import { fold } from './compaction.js'
import { noSizes, type Policy } from './policy.js'

/** Runs a task while nothing else uses the document through the same storage object. */
export type Exclusively = <T>(task: () => Promise<T>) => Promise<T>

export const isDamage = (error: unknown): error is SyncError =>
  error instanceof SyncError && error.code === 'storage-damaged'

/** One writer's place in a document's records. Its caller runs one method at a time, except for `compact`. */
export class Log {
  history = false
  sizes = noSizes()
  private progress = new Map<string, number>()
  /** The chunks that hold nothing but one of this writer's appends, since the last that surely followed on. */
  private readonly appended = new Set<string>()

  constructor(
    private readonly source: Source,
    /** Hears of bytes that were set aside. */
    private readonly report: (error: SyncError) => void,
    private readonly baseline?: Baseline,
  ) {}

  /** All that this writer has neither read nor written. */
  async readNew(): Promise<Contents> {
    const contents = await this.readBeyond(this.progress)
    this.progress = new Map(contents.chunks.map(({ id, size }) => [id, size]))
    this.history ||= contents.history
    this.baseline?.onRead(contents)
    // A snapshot that is new to us stands for all that we had counted.
    if (contents.sizes.compactedBytes > 0) this.sizes = contents.sizes
    else this.count(contents.sizes.looseRecords, contents.sizes.looseBytes)
    return contents
  }

  /** Sets aside what a failed append left behind, so that nothing is written after half a record. */
  async removeTornWrite(): Promise<void> {
    await this.readBeyond(this.progress)
  }

  /** `approve` sees the record's header fields first, and may throw. */
  async append(
    updates: readonly Uint8Array[],
    history: boolean,
    approve?: (fields: Uint8Array) => Awaitable<void>,
  ): Promise<void> {
    const { store, docId } = this.source
    const fields = await run(
      'summarize',
      updates.map((bytes) => ({ bytes })),
    )
    await approve?.(fields)
    const record = updatesRecord(updates, { history: history || this.history }, fields)
    const { crc } = readHeader(record) as Header
    const chunk = await store.append(docId, record, { after: this.baseline?.end })
    const offset = chunk.size - record.length
    if ((this.progress.get(chunk.id) ?? 0) === offset) this.progress.set(chunk.id, chunk.size)
    if (chunk.follows) this.appended.clear()
    else if (!offset) this.appended.add(chunk.id)
    this.count(1, record.length)
    this.baseline?.onAppend(chunk, record.length, fields, sealFor(crc, offset))
  }

  /** Swaps the chunks that it reads for a snapshot. Gives up, harmlessly, if another writer is first. */
  async compact(isDue: Policy, history: boolean, exclusively: Exclusively): Promise<void> {
    const contents = await exclusively(() => {
      // Before a failure too: trying again at every write would make writing quadratic.
      this.sizes.looseBytes = this.sizes.looseRecords = 0
      return this.readBeyond()
    })
    this.sizes.compactedBytes = contents.sizes.compactedBytes
    if (contents.chunks.length === 0 || !isDue(contents.sizes)) return
    // Appends may go on meanwhile.
    const { docId, format } = this.source
    const { bytes, faults } = await fold(docId, contents.updates, history || contents.history, format)
    await exclusively(async () => {
      if (faults[0]) await this.keepOriginals(contents, faults[0].message)
      await this.swap(contents.chunks, bytes)
    })
  }

  /** Runs `read` again after setting aside a torn write that it met, or after another writer's compaction. */
  withRecovery<T>(read: () => Promise<T>): Promise<T> {
    return retryIfChanged(async () => {
      for (;;) {
        try {
          return await read()
        } catch (error) {
          if (!(error instanceof TornWrite)) throw error
          await this.setAside(error)
        }
      }
    })
  }

  /** Takes back what it has appended. A blank record stays, as deleting could take a newer life's with it. */
  async withdraw(): Promise<void> {
    const { store, docId } = this.source
    const isOwn = ({ id, size }: Chunk): boolean => this.appended.has(id) && this.progress.get(id) === size
    const own = (await store.chunks(docId)).filter(isOwn)
    if (own.length) await store.replace(docId, own, blankRecord())
  }

  /** Forgets what it has read, for a store whose chunk ids may now stand for other bytes. */
  rewind(): void {
    this.progress.clear()
  }

  private async swap(folded: Chunk[], snapshot: Uint8Array): Promise<void> {
    const { store, docId } = this.source
    const { chunks, records } = await this.withRecovery(() => this.growthOf(folded))
    const added = await store.replace(docId, chunks, pack([snapshot, joinRecords(records, snapshot.length)]))
    if (!added) return
    this.sizes.compactedBytes = snapshot.length
    const allSeen = chunks.every(({ id, size }) => this.progress.get(id) === size)
    for (const { id } of chunks) this.progress.delete(id)
    this.appended.clear()
    if (allSeen) this.progress.set(added.id, added.size)
  }

  /** A file is one chunk that grows. What it has gained since it was read must follow the snapshot. */
  private async growthOf(chunks: Chunk[]): Promise<{ chunks: Chunk[]; records: Uint8Array[] }> {
    const { store, docId } = this.source
    const [old] = chunks as [Chunk]
    const [now] = chunks.length === 1 ? await store.chunks(docId) : []
    if (now?.id !== old.id || now.size <= old.size) return { chunks, records: [] }
    const records: Uint8Array[] = []
    for (const record of await readHeaders(this.source, [now], new Map([[old.id, old.size]]))) {
      records.push(await record.bytes())
    }
    return { chunks: [now], records }
  }

  private count(records: number, bytes: number): void {
    this.sizes.looseRecords += records
    this.sizes.looseBytes += bytes
  }

  private async readBeyond(progress?: Progress): Promise<Contents> {
    try {
      return await this.withRecovery(() => readContents(this.source, progress))
    } catch (error) {
      // In a file that was restored under us, no record need start where we left off.
      if (progress?.size && isDamage(error)) return this.readBeyond()
      throw error
    }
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
