// A pending timer keeps a Durable Object awake, and billed. These clocks leave none behind.
import { systemClock, type Clock } from '../base/clock.js'
import { ignore } from '../base/promises.js'
import type { ObjectStorage } from './platform.js'

/** An alarm that is no later than this is left as it is, since setting one is billed. */
const SLACK_MS = 100

/** Starts no background timer. Arriving messages drive the periodic work instead. */
export const messageDrivenClock: Clock = {
  // Unlike `performance.now`, it means the same after a hibernation.
  now: () => Date.now(),
  random: () => Math.random(),
  after: (ms, action, background) => (background ? ignore : systemClock.after(ms, action)),
}

/** Timers on the object's alarm, which wakes it. They are lost with its memory, so set them again on waking. */
export class AlarmClock implements Pick<Clock, 'after'> {
  readonly #storage: ObjectStorage
  readonly #onError: (thrown: unknown) => void
  readonly #timers = new Set<{ dueAt: number; action: () => void }>()
  /** No timer is due before this. */
  #dueAt = Infinity
  #isArming = false

  constructor(storage: ObjectStorage, onError: (thrown: unknown) => void) {
    this.#storage = storage
    this.#onError = onError
  }

  after(ms: number, action: () => void): () => void {
    const timer = { dueAt: Date.now() + Math.ceil(ms), action }
    this.#timers.add(timer)
    if (timer.dueAt < this.#dueAt) this.#arm(timer.dueAt)
    return () => this.#timers.delete(timer)
  }

  /** An alarm can be late, so other events call this too. */
  runIfDue(): void {
    if (Date.now() >= this.#dueAt) this.onAlarm()
  }

  onAlarm(): void {
    // This also reaches the timers that the actions set.
    for (const timer of this.#timers) {
      if (timer.dueAt <= Date.now() && this.#timers.delete(timer)) timer.action()
    }
    this.#arm([...this.#timers].reduce((earliest, { dueAt }) => Math.min(earliest, dueAt), Infinity))
  }

  #arm(dueAt: number): void {
    this.#dueAt = dueAt
    if (dueAt === Infinity || this.#isArming) return
    this.#isArming = true
    this.#storage
      .getAlarm()
      .finally(() => (this.#isArming = false))
      .then((setFor) => {
        // One in the past is about to ring, and may do so before the new one could be seen.
        const isKept = setFor !== null && setFor > Date.now() && setFor <= this.#dueAt + SLACK_MS
        return isKept || this.#dueAt === Infinity ? undefined : this.#storage.setAlarm(this.#dueAt)
      })
      .catch(this.#onError)
  }
}
