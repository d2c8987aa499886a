import { backoff } from '../../base/clock.js'
import { SyncError, toSyncError } from '../../base/errors.js'
import { deferred, ignorable, ignore, type Deferred } from '../../base/promises.js'
import type { StorageHost } from '../contract.js'

const CONGESTED_BYTES = 4 * 1024 * 1024
/** Roughly what holding an update costs beyond its bytes, so that a flood of tiny ones counts too. */
const OVERHEAD_BYTES = 128
/** Writing another's update early would add to the load just when a shared store is slow. */
const LOAN_GRACE_MS = 15_000
const AWAITED_LOAN_GRACE_MS = 1000
const MIN_RETRY_MS = 100
const MAX_RETRY_MS = 5000

/** Updates that are written together. */
interface Group {
  updates: Uint8Array[]
  stored: Deferred<void>
}

/** An update that another writer is expected to store by `dueAt`. */
interface Loan {
  update: Uint8Array
  dueAt: number
  stored: Deferred<void>
}

/** Groups one document's updates into writes that never overlap, and retries each until it succeeds. */
export class WriteQueue {
  private gathering: Group | undefined
  private writing: Group | undefined
  private running: Promise<void> | undefined
  private readonly loans = new Set<Loan>()
  private cancelLoanTimer: (() => void) | undefined
  private heldBytes = 0
  private relief: Deferred<void> | undefined
  private skipDelay: (() => void) | undefined
  private state: 'open' | 'closing' | 'closed' = 'open'
  /** Why some update will never be written. */
  private failure: SyncError | undefined

  constructor(
    private readonly host: Pick<StorageHost, 'clock' | 'onError' | 'onStored'>,
    private readonly save: (updates: Uint8Array[]) => Promise<void>,
  ) {}

  get isClosed(): boolean {
    return this.state === 'closed'
  }

  get congestion(): Promise<void> | undefined {
    return this.relief?.promise
  }

  write(update: Uint8Array): void {
    // A late write could bring a deleted document back.
    if (this.state === 'closed')
      this.failure ??= new SyncError('closed', 'An edit came after its document was closed')
    if (this.failure) return
    this.hold(update)
    this.enqueue(update)
  }

  borrow(update: Uint8Array): () => void {
    if (this.state !== 'open') {
      this.write(update)
      return ignore
    }
    const loan: Loan = { update, dueAt: this.host.clock.now() + LOAN_GRACE_MS, stored: deferred() }
    this.hold(update)
    this.loans.add(loan)
    if (!this.cancelLoanTimer) this.startLoanTimer(loan)
    return () => {
      if (!this.loans.delete(loan)) return
      if (this.loans.size === 0) this.stopLoanTimer()
      this.release([update])
      loan.stored.resolve()
    }
  }

  flush(): Promise<void> {
    if (this.failure) return ignorable(Promise.reject(this.failure))
    const lastGroup = (this.gathering ?? this.writing)?.stored.promise ?? Promise.resolve()
    if (this.loans.size === 0) return lastGroup
    const now = this.host.clock.now()
    for (const loan of this.loans) loan.dueAt = Math.min(loan.dueAt, now + AWAITED_LOAN_GRACE_MS)
    const loans = Array.from(this.loans, (loan) => loan.stored.promise)
    this.takeOver(now)
    return ignorable(Promise.all([lastGroup, ...loans]).then(ignore))
  }

  async close(): Promise<void> {
    if (this.state === 'open') this.state = 'closing'
    this.takeOver(Infinity)
    this.skipDelay?.()
    while (this.running) await this.running
    this.state = 'closed'
    if (this.failure) throw this.failure
  }

  private enqueue(update: Uint8Array): Group {
    const group = (this.gathering ??= { updates: [], stored: deferred() })
    group.updates.push(update)
    // Starting a moment later lets the edits of one synchronous run share a write.
    this.running ??= Promise.resolve().then(() => this.run())
    return group
  }

  private async run(): Promise<void> {
    while ((this.writing = this.gathering)) {
      const { updates, stored } = this.writing
      this.gathering = undefined
      const failure = await this.insist(updates)
      if (failure) {
        this.giveUp(failure)
        continue
      }
      this.writing = undefined
      this.release(updates)
      stored.resolve()
      this.host.onStored()
    }
    this.running = undefined
  }

  /** Gives an error only if an attempt that began after `close` fails. */
  private async insist(updates: Uint8Array[]): Promise<SyncError | undefined> {
    for (let failures = 0; ; failures++) {
      const lastAttempt = this.state !== 'open'
      try {
        await this.save(updates)
        return undefined
      } catch (thrown) {
        const error = toSyncError(thrown, 'storage-failed', 'A write to storage failed')
        if (lastAttempt) return error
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

  private giveUp(failure: SyncError): void {
    this.failure = failure
    for (const group of [this.writing, this.gathering]) {
      group?.stored.reject(failure)
      this.release(group?.updates ?? [])
    }
    this.gathering = undefined
  }

  /** Writes the borrowed updates that are due by `time`, and sets the timer for the next. */
  private takeOver(time: number): void {
    this.stopLoanTimer()
    for (const loan of this.loans) {
      if (loan.dueAt > time) {
        this.startLoanTimer(loan)
        return
      }
      this.loans.delete(loan)
      this.enqueue(loan.update).stored.promise.then(loan.stored.resolve, loan.stored.reject)
    }
  }

  private startLoanTimer({ dueAt }: Loan): void {
    const { clock } = this.host
    this.cancelLoanTimer = clock.after(Math.max(0, dueAt - clock.now()), () =>
      this.takeOver(Math.max(dueAt, clock.now())),
    )
  }

  private stopLoanTimer(): void {
    this.cancelLoanTimer?.()
    this.cancelLoanTimer = undefined
  }

  private hold(update: Uint8Array): void {
    this.heldBytes += update.length + OVERHEAD_BYTES
    if (this.heldBytes > CONGESTED_BYTES) this.relief ??= deferred()
  }

  private release(updates: readonly Uint8Array[]): void {
    for (const update of updates) this.heldBytes -= update.length + OVERHEAD_BYTES
    if (this.heldBytes > CONGESTED_BYTES) return
    this.relief?.resolve()
    this.relief = undefined
  }
}
