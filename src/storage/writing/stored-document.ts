import * as Y from 'yjs'
import { isEnding, SyncError, toSyncError } from '../../base/errors.js'
import { after, ignore } from '../../base/promises.js'
import { isSnapshot, type EncodedUpdate } from '../../updates/encoded.js'
import { run } from '../../updates/pool/run.js'
import { replay } from '../../updates/replay.js'
import { damagedSnapshot } from '../../updates/rules.js'
import type { Past, StorageHost, StoredDocument } from '../contract.js'
import { nameOf } from '../format/damage.js'
import { updatesRecord } from '../format/record.js'
import { summaryOf } from '../format/summary.js'
import { Endings } from '../lives/endings.js'
import { ChunkGone, retryIfChanged, type Source } from '../reading/chunk-reader.js'
import type { Chunk } from '../record-store.js'
import type { Backlog } from './backlog.js'
import { Baseline } from './baseline.js'
import { isDamage, Log, type Exclusively } from './log.js'
import { AT_REST, WHILE_IN_USE, type Policy } from './policy.js'
import { WriteQueue } from './write-queue.js'

/** What all who use one document through one storage object have in common. */
export interface SharedSource extends Source {
  exclusively: Exclusively
  /** The documents whose last append failed, and may have half landed. */
  unsure: Set<string>
  backlog: Backlog
  /** How many calls to the store have failed so far. */
  failures: () => number
}

export class OpenDocument implements StoredDocument {
  private readonly baseline: Baseline
  private readonly endings: Endings
  private readonly log: Log
  private readonly queue: WriteQueue
  /** Kept until they close. */
  private readonly children = new Set<OpenDocument>()
  /** Those who wait in `confirm`, and what each has asked for since. */
  private readonly askers = new WeakMap<object, (() => void) | undefined>()
  /** The Yjs clients that it has written for. */
  private readonly approved = new Set<number>()
  private hasRead = false
  private hasWritten = false
  /** The store lacks some of what is in memory, so no write is confirmed before one of the whole document. */
  private isIncomplete = false
  private compaction: Promise<void> | undefined

  constructor(
    private readonly source: SharedSource,
    private readonly host: StorageHost,
  ) {
    this.baseline = new Baseline(host.clock, source.failures)
    this.endings = new Endings(source)
    this.log = new Log(source, (error) => host.onError(error), this.baseline)
    this.queue = new WriteQueue(source.docId, host, source.backlog, (updates) => this.save(updates))
  }

  get keepsHistory(): boolean {
    return this.log.history
  }

  get past(): Past {
    return this.endings.past
  }

  get congestion(): Promise<void> | undefined {
    return this.queue.congestion
  }

  async read(): Promise<EncodedUpdate[]> {
    // A late look would take the store's lock again, with nobody left to release it.
    if (this.hasRead && this.queue.isClosed) return []
    if (this.hasRead) return this.source.exclusively(() => this.readNews())
    const { chunks, updates } = await this.source.exclusively(async () => {
      await this.endings.load(this.host.clock)
      return this.log.readNew()
    })
    const { past } = this.endings
    // A write that was taken back leaves a blank record.
    const isNew = past.isEmpty ? !chunks.length : !updates.length
    const all = isNew ? await this.create(chunks) : await past.withoutStrays(updates, this.host)
    this.hasRead = true
    return all
  }

  waitAsCache(loaded: Promise<void>, ms: number): Promise<void> {
    return new Promise((resolve) => {
      const cancel = this.host.clock.after(ms, () => {
        this.host.onError(
          new SyncError('storage-failed', 'The local store does not answer; syncing without it'),
        )
        resolve()
      })
      void loaded.catch(ignore).then(cancel).then(resolve)
    })
  }

  checkSnapshots(updates: readonly EncodedUpdate[]): void {
    const gc = !this.host.keepsHistory()
    if (updates.some((each) => isSnapshot(each) && replay([each], gc).failures.length))
      throw damagedSnapshot(this.source.docId)
  }

  write(update: Uint8Array): void {
    this.queue.write(update)
  }

  borrow(update: Uint8Array): () => void {
    const confirm = this.queue.delegate(update)
    return () => {
      if (!confirm()) return
      const noted = after(run('summarize', [{ bytes: update }]), (fields) =>
        this.baseline.onStoredByOther(fields),
      )
      noted?.catch(() => this.baseline.doubt())
    }
  }

  flush(): Promise<void> {
    return this.queue.flush()
  }

  confirm(asker: object, action: () => void): boolean {
    if (this.askers.has(asker)) {
      this.askers.set(asker, action)
      return false
    }
    this.askers.set(asker, undefined)
    this.flush().then(() => {
      action()
      const next = this.askers.get(asker)
      this.askers.delete(asker)
      if (next) this.confirm(asker, next)
    }, ignore)
    return true
  }

  addChild(child: OpenDocument): void {
    for (const each of this.children) if (each.queue.isClosed) this.children.delete(each)
    this.children.add(child)
  }

  flushFamily(): Promise<unknown> {
    // A set's loop also visits what is added meanwhile, and each only once.
    const family = new Set<OpenDocument>([this])
    for (const { children } of family) for (const child of children) family.add(child)
    return Promise.all([...family].map((each) => each.flush()))
  }

  tidy(): void {
    this.startCompaction(AT_REST)
  }

  async close(): Promise<void> {
    await this.queue
      .close()
      .finally(() => this.compaction)
      .catch((error: unknown) => {
        // Edits of a life that is over were not meant to be saved.
        if (!(error instanceof SyncError && isEnding(error.code))) throw error
      })
    if (!this.hasWritten) return
    if (!this.baseline.isConfirmed) await this.checkLastWrite()
    await this.compactIf(AT_REST)
  }

  /** Endings are looked for afterwards, since what was read may be of a newer life. */
  private async readNews(isWhole = false): Promise<EncodedUpdate[]> {
    const { past } = this.endings
    const { updates } = await this.log.readNew()
    const reason = await this.findEnding(false)
    if (reason) {
      // While the store has it all, the ending may yet fail, or be about to copy it.
      await this.stop(reason, !(await this.isHeld()))
      return []
    }
    if (isWhole) return past.withoutStrays(updates, this.host)
    if (!(await past.isNamedBy(updates, this.host))) return updates
    this.log.rewind()
    return this.readNews(true)
  }

  private findEnding(afterLoss: boolean): Promise<SyncError | undefined> {
    const inMemory = (): Iterable<number> => Y.decodeStateVector(this.host.stateVector()).keys()
    return this.endings.check(() => [...this.baseline.clients(), ...inMemory()], afterLoss)
  }

  private async stop(reason: SyncError, withdraws: boolean): Promise<void> {
    this.hasWritten = false
    this.queue.giveUp(reason)
    this.host.onEnded(reason)
    if (withdraws) await this.log.withdraw()
  }

  /** Stops and throws if another writer has ended this life. */
  private async checkLife({
    afterLoss = false,
    withdraws = afterLoss,
  }: { afterLoss?: boolean; withdraws?: boolean } = {}): Promise<void> {
    const reason = await this.findEnding(afterLoss)
    if (!reason) return
    await this.stop(reason, withdraws)
    throw reason
  }

  /** A client's first write may hold a whole life. If that were over, whoever read it would take it for an import. */
  private async approve(fields: Uint8Array, isBlind: boolean): Promise<void> {
    const clients = [...summaryOf([fields]).inserted.clients.keys()]
    if (!isBlind && clients.every((client) => this.approved.has(client))) return
    await this.checkLife()
    for (const client of clients) this.approved.add(client)
  }

  /** Of several writers who do this at once, one's content lands, and all read that one back. */
  private async create(blanks: Chunk[]): Promise<EncodedUpdate[]> {
    // Outside the queue, because the hook is the user's and may itself use the storage.
    const content = await this.host.firstContent()
    if (!content || this.queue.isClosed) return []
    const { store, docId } = this.source
    return this.source.exclusively(async () => {
      const record = updatesRecord([content], { history: this.host.keepsHistory() })
      await (blanks.length ? store.replace(docId, blanks, record) : store.create(docId, record))
      return (await this.log.readNew()).updates
    })
  }

  /** With no updates, writes the whole document. */
  private async save(updates: Uint8Array[] | undefined): Promise<void> {
    if (!this.hasWritten) await this.host.load()
    if (updates && !this.isIncomplete) await this.append(updates)
    if (!updates || this.isIncomplete) await this.writeWhole()
    this.hasWritten = true
    this.startCompaction(WHILE_IN_USE)
  }

  private startCompaction(isDue: Policy): void {
    if (!isDue(this.log.sizes)) return
    this.compaction ??= this.compactIf(isDue).finally(() => (this.compaction = undefined))
  }

  private async writeWhole(): Promise<void> {
    this.isIncomplete = true
    this.baseline.clear()
    if (!(await this.append(await this.host.state()))) {
      throw new SyncError(
        'storage-failed',
        `The store does not keep what is written to ${nameOf(this.source.docId)}`,
      )
    }
    this.isIncomplete = false
  }

  /** Gives false if the store turns out to lack what the updates build on. */
  private append(updates: Uint8Array[]): Promise<boolean> {
    const { docId, unsure } = this.source
    const attempt = async (): Promise<boolean> => {
      // An append shows an ending only if that took a chunk which the append builds on.
      const isBlind = !this.baseline.end
      if (unsure.has(docId)) await this.log.removeTornWrite()
      unsure.add(docId)
      try {
        await this.log.append(updates, this.host.keepsHistory(), (fields) => this.approve(fields, isBlind))
      } catch (error) {
        if (!(error instanceof ChunkGone)) throw error
        // A file that is not as we left it takes no append before it has been read, torn end and all.
        unsure.delete(docId)
        this.baseline.doubt()
        if (await this.check()) throw error
        return false
      }
      unsure.delete(docId)
      if (isBlind) await this.checkLife({ withdraws: true })
      return !this.baseline.needsCheck || this.check()
    }
    return this.source.exclusively(() => retryIfChanged(attempt))
  }

  /** Whether the store holds all that the document builds on. */
  private async isHeld(): Promise<boolean> {
    try {
      return await this.log.withRecovery(() => this.baseline.check(this.source))
    } catch (error) {
      if (!isDamage(error)) throw error
      this.host.onError(error)
      return false
    }
  }

  /** The same, but a loss is reported and noted. */
  private async check(): Promise<boolean> {
    if (await this.isHeld()) return true
    await this.checkLife({ afterLoss: true })
    this.isIncomplete = true
    this.log.rewind()
    const message =
      `The store has lost edits of ${nameOf(this.source.docId)} that it once held, as after it is cleared, ` +
      'restored or failed over. The whole document is being written again from memory.'
    this.host.onError(new SyncError('storage-failed', message))
    return false
  }

  /** The last chance to find that a write was confirmed after a loss. Never rejects: all was confirmed. */
  private async checkLastWrite(): Promise<void> {
    const { store, docId, exclusively } = this.source
    try {
      await exclusively(async () => {
        // If that write is gone too, the document may have been deleted on purpose, and must not come back.
        if ((await store.chunks(docId)).some(({ id }) => id === this.baseline.end?.id)) await this.check()
      })
      if (this.isIncomplete) await this.writeWhole()
    } catch (error) {
      this.host.onError(toSyncError(error, 'storage-failed', `Could not check ${nameOf(docId)}`))
    }
  }

  /** Never rejects: without compaction a document is only larger. */
  private async compactIf(isDue: Policy): Promise<void> {
    const { docId, exclusively } = this.source
    try {
      if (isDue(this.log.sizes)) await this.log.compact(isDue, this.host.keepsHistory(), exclusively)
    } catch (error) {
      this.host.onError(toSyncError(error, 'storage-failed', `Could not compact ${nameOf(docId)}`))
    }
  }
}
