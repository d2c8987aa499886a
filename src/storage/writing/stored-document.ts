import { toSyncError } from '../../base/errors.js'
import type { EncodedUpdate } from '../../updates/replay.js'
import type { Source } from '../reading/chunk-reader.js'
import type { StorageHost, StoredDocument } from '../contract.js'
import { nameOf } from '../format/damage.js'
import type { Backlog } from './backlog.js'
import { Log } from './log.js'
import { AT_REST, WHILE_IN_USE, type Policy } from './policy.js'
import { updatesRecord } from '../format/record.js'
import { WriteQueue } from './write-queue.js'

/** What all who use one document through one storage object have in common. */
export interface SharedSource extends Source {
  exclusively<T>(task: () => Promise<T>): Promise<T>
  /** The documents whose last append failed, and may have half landed. */
  unsure: Set<string>
  backlog: Backlog
}

export class OpenDocument implements StoredDocument {
  private readonly log: Log
  private readonly queue: WriteQueue
  private hasRead = false
  private hasWritten = false

  constructor(
    private readonly source: SharedSource,
    private readonly host: StorageHost,
  ) {
    this.log = new Log(source, (error) => host.onError(error))
    this.queue = new WriteQueue(source.docId, host, source.backlog, (updates) => this.save(updates))
  }

  get keepsHistory(): boolean {
    return this.log.history
  }

  get congestion(): Promise<void> | undefined {
    return this.queue.congestion
  }

  async read(): Promise<EncodedUpdate[]> {
    // A late look would take the store's lock again, with nobody left to release it.
    if (this.hasRead && this.queue.isClosed) return []
    const { chunks, updates } = await this.source.exclusively(() => this.log.readNew())
    const all = chunks.length > 0 || this.hasRead ? updates : await this.create()
    this.hasRead = true
    return all
  }

  write(update: Uint8Array): void {
    this.queue.write(update)
  }

  borrow(update: Uint8Array): () => void {
    return this.queue.delegate(update)
  }

  flush(): Promise<void> {
    return this.queue.flush()
  }

  async close(): Promise<void> {
    await this.queue.close()
    if (this.hasWritten) await this.compactIf(AT_REST)
  }

  /** Of several writers who do this at once, one's content lands, and all read that one back. */
  private async create(): Promise<EncodedUpdate[]> {
    // Outside the queue, because the hook is the user's and may itself use the storage.
    const content = await this.host.firstContent()
    if (!content || this.queue.isClosed) return []
    const { store, docId } = this.source
    return this.source.exclusively(async () => {
      await store.create(docId, updatesRecord([content], { history: this.host.keepsHistory() }))
      return (await this.log.readNew()).updates
    })
  }

  private async save(queued: Uint8Array[] | undefined): Promise<void> {
    if (!this.hasWritten) await this.host.load()
    const updates = queued ?? (await this.host.state())
    const { docId, unsure } = this.source
    await this.source.exclusively(async () => {
      if (unsure.has(docId)) await this.log.mend()
      unsure.add(docId)
      await this.log.append(updates, this.host.keepsHistory())
      unsure.delete(docId)
    })
    this.hasWritten = true
    if (WHILE_IN_USE(this.log.sizes)) void this.compactIf(WHILE_IN_USE)
  }

  /** Never rejects: without compaction a document is only larger. */
  private async compactIf(isDue: Policy): Promise<void> {
    try {
      await this.source.exclusively(async () => {
        if (isDue(this.log.sizes)) await this.log.compact(isDue, this.host.keepsHistory())
      })
    } catch (error) {
      this.host.onError(
        toSyncError(error, 'storage-failed', `Could not compact ${nameOf(this.source.docId)}`),
      )
    }
  }
}
