import type { Clock } from '../../base/clock.js'
import { deferred, type Deferred } from '../../base/promises.js'

/** Writing another's update early would add to the load just when a shared store is slow. */
const GRACE_MS = 15_000
const AWAITED_GRACE_MS = 1000

interface Entry {
  update: Uint8Array
  dueAt: number
  stored: Deferred<void>
}

/** Updates that another writer of the store is expected to write. Those that it does not are written here. */
export class DelegatedWrites {
  private readonly entries = new Set<Entry>()
  private cancelTimer: (() => void) | undefined

  constructor(
    private readonly clock: Clock,
    private readonly writeHere: (update: Uint8Array) => Promise<void>,
  ) {}

  /** Call the result once the other writer has stored the update. It gives false if that is too late. */
  add(update: Uint8Array): () => boolean {
    const entry: Entry = { update, dueAt: this.clock.now() + GRACE_MS, stored: deferred() }
    this.entries.add(entry)
    if (!this.cancelTimer) this.startTimer(entry)
    return () => {
      if (!this.entries.delete(entry)) return false
      if (this.entries.size === 0) this.stopTimer()
      entry.stored.resolve()
      return true
    }
  }

  /** Shortens the wait for all, and gives a promise for each that it is stored. */
  hurry(): Promise<void>[] {
    if (this.entries.size === 0) return []
    const now = this.clock.now()
    for (const entry of this.entries) entry.dueAt = Math.min(entry.dueAt, now + AWAITED_GRACE_MS)
    const stored = Array.from(this.entries, (entry) => entry.stored.promise)
    this.takeOver(now)
    return stored
  }

  /** Writes those that are due by `time`, and sets the timer for the next. */
  takeOver(time: number): void {
    this.stopTimer()
    for (const entry of this.entries) {
      if (entry.dueAt > time) return this.startTimer(entry)
      this.entries.delete(entry)
      this.writeHere(entry.update).then(entry.stored.resolve, entry.stored.reject)
    }
  }

  private startTimer({ dueAt }: Entry): void {
    const { clock } = this
    this.cancelTimer = clock.after(Math.max(0, dueAt - clock.now()), () =>
      this.takeOver(Math.max(dueAt, clock.now())),
    )
  }

  private stopTimer(): void {
    this.cancelTimer?.()
    this.cancelTimer = undefined
  }
}
