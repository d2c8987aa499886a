import { backoff } from '../../base/clock.js'
import { SyncError, toSyncError } from '../../base/errors.js'
import { deferred, ignorable, ignore, type Deferred } from '../../base/promises.js'
import type { StorageHost } from '../contract.js'
import type { Backlog, PendingWrites } from './backlog.js'
import { DelegatedWrites } from './delegated.js'

const CONGESTED_BYTES = 4 * 1024 * 1024
/** Past this, updates that wait behind a write are dropped, and the whole document is written instead. */
const MAX_WAITING_BYTES = 16 * 1024 * 1024
/** Roughly what holding an update costs beyond its bytes, so that a flood of tiny ones counts too. */
const OVERHEAD_BYTES = 128
const OVERDUE_MS = 10_000
const MIN_RETRY_MS = 100
const MAX_RETRY_MS = 5000

/** Updates that are written together. */
interface Group {
  /** Undefined once there were too many to keep. */
  updates: Uint8Array[] | undefined
  count: number
  bytes: number
  queuedAt: number
  stored: Deferred<void>
}

const costOf = (count: number, bytes: number): number => bytes + count * OVERHEAD_BYTES

/** Groups one document's updates into writes that never overlap, and retries each until it succeeds. */
export class WriteQueue implements PendingWrites {
  unsavedBytes = 0
  private unsavedCount = 0
  private gathering: Group | undefined
  private writing: Group | undefined
  private isRunning = false
  private hasFailed = false
  private readonly delegated: DelegatedWrites
  private relief: Deferred<void> | undefined
  private skipDelay: (() => void) | undefined
  private state: 'open' | 'closing' | 'closed' = 'open'
  /** Why some update will never be written. */
  private failure: SyncError | undefined

  constructor(
    readonly docId: string,
    private readonly host: StorageHost,
    private readonly backlog: Backlog,
    private readonly save: (updates: Uint8Array[] | undefined) => Promise<void>,
  ) {
    this.delegated = new DelegatedWrites(host.clock, (update) => this.enqueue(update).stored.promise)
  }

  get isClosed(): boolean {
    return this.state === 'closed'
  }

  get isFailing(): boolean {
    const { clock, timeoutMs = OVERDUE_MS } = this.host
    const waitedMs = this.writing ? clock.now() - this.writing.queuedAt : 0
    return this.hasFailed || waitedMs > Math.min(timeoutMs, OVERDUE_MS)
  }

  get congestion(): Promise<void> | undefined {
    return this.relief?.promise
  }

  write(update: Uint8Array): void {
    // A late write could bring a deleted document back.
    if (this.state === 'closed')
      this.failure ??= new SyncError('closed', 'An edit came after its document was closed')
    if (this.failure) return
    this.count(1, update.length)
    this.enqueue(update)
  }

  /** Leaves the update to another writer. The result says whether that writer's word came in time. */
  delegate(update: Uint8Array): () => boolean {
    if (this.state !== 'open') {
      this.write(update)
      return () => false
    }
    this.count(1, update.length)
    const confirm = this.delegated.add(update)
    return () => {
      const isInTime = confirm()
      if (isInTime) this.count(-1, -update.length)
      return isInTime
    }
  }

  flush(): Promise<void> {
    if (this.failure) return ignorable(Promise.reject(this.failure))
    const lastGroup = (this.gathering ?? this.writing)?.stored.promise ?? Promise.resolve()
    const delegated = this.delegated.hurry()
    return delegated.length === 0 ? lastGroup : ignorable(Promise.all([lastGroup, ...delegated]).then(ignore))
  }

  async close(): Promise<void> {
    if (this.state === 'open') this.state = 'closing'
    this.delegated.takeOver(Infinity)
    this.skipDelay?.()
    for (let last; (last = this.gathering ?? this.writing);) await last.stored.promise.catch(ignore)
    this.state = 'closed'
    if (this.failure) throw this.failure
  }

  /** Fails all that is not yet durable, without waiting for a write that is under way. */
  giveUp(failure: SyncError): void {
    this.failure = failure
    this.state = 'closed'
    this.delegated.takeOver(Infinity)
    this.skipDelay?.()
    for (const group of [this.writing, this.gathering]) group?.stored.reject(failure)
    this.writing = this.gathering = undefined
    this.count(-this.unsavedCount, -this.unsavedBytes)
  }

  private enqueue(update: Uint8Array): Group {
    const group = (this.gathering ??= {
      updates: [],
      count: 0,
      bytes: 0,
      queuedAt: this.host.clock.now(),
      stored: deferred(),
    })
    if (this.writing && costOf(group.count, group.bytes) > MAX_WAITING_BYTES) group.updates = undefined
    group.updates?.push(update)
    group.count++
    group.bytes += update.length
    // Starting a moment later lets the edits of one synchronous run share a write.
    if (!this.isRunning) void Promise.resolve().then(() => this.run())
    this.isRunning = true
    return group
  }

  private async run(): Promise<void> {
    for (let group; (group = this.writing = this.gathering);) {
      this.gathering = undefined
      await this.saveWithRetries(group)
      if (this.writing !== group) break
      this.writing = undefined
      this.hasFailed = false
      this.count(-group.count, -group.bytes)
      group.stored.resolve()
      this.backlog.onDurable(this.host.clock.now() - group.queuedAt)
      this.host.onStored()
    }
    this.isRunning = false
  }

  /** Gives up only if an attempt that began after `close` fails. */
  private async saveWithRetries(group: Group): Promise<void> {
    for (let failures = 0; this.writing === group; failures++) {
      const isLastAttempt = this.state !== 'open'
      try {
        await this.save(group.updates)
        return
      } catch (thrown) {
        if (this.writing !== group) return
        const error = toSyncError(thrown, 'storage-failed', 'A write to storage failed')
        if (isLastAttempt) {
          this.giveUp(error)
          return
        }
        this.hasFailed = true
        this.host.onError(error)
      }
      if (this.state === 'open')
        await this.delay(backoff(this.host.clock, failures, MIN_RETRY_MS, MAX_RETRY_MS))
    }
  }

  private delay(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const cancel = this.host.clock.after(ms, resolve)
      this.skipDelay = () => {
        cancel()
        resolve()
      }
    })
  }

  private count(updates: number, bytes: number): void {
    this.unsavedCount += updates
    this.unsavedBytes += bytes
    if (this.unsavedCount > 0) this.backlog.queues.add(this)
    else this.backlog.queues.delete(this)
    if (costOf(this.unsavedCount, this.unsavedBytes) > CONGESTED_BYTES) this.relief ??= deferred()
    else {
      this.relief?.resolve()
      this.relief = undefined
    }
  }
}
