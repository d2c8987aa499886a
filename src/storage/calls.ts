import { systemClock } from '../base/clock.js'
import type { SyncError } from '../base/errors.js'

const DEFAULT_TIMEOUT_MS = 30_000
/** A large call gets a second more for each megabyte. */
const BYTES_PER_MS = 1000
const MAX_DOUBLINGS = 4

/** The calls that one storage object has made to its store and that have not ended. */
export class Calls {
  private readonly pending = new Set<(reason: Error) => void>()
  /** Each in a row doubles the next wait, so that a store which is merely slow still gets its work done. */
  private timeouts = 0
  /** How many have failed or timed out. */
  failures = 0
  /** While set, every call fails with it. */
  refusal: SyncError | undefined

  /** Rejects, and aborts the signal, if `action` takes too long. Stores run on real time, whatever the clock. */
  run<T>(
    action: (signal: AbortSignal) => Promise<T> | T,
    bytes: number,
    timeoutMs = DEFAULT_TIMEOUT_MS,
  ): Promise<T> {
    if (this.refusal) return Promise.reject(this.refusal)
    const { timeouts } = this
    const ms = Math.round((timeoutMs + bytes / BYTES_PER_MS) * 2 ** Math.min(timeouts, MAX_DOUBLINGS))
    const controller = new AbortController()
    return new Promise<T>((resolve, reject) => {
      const end = (): boolean => {
        cancelTimer()
        return this.pending.delete(abort)
      }
      const fail = (reason: Error): void => {
        if (end()) this.failures++
        reject(reason)
      }
      const abort = (reason: Error): void => {
        fail(reason)
        controller.abort(reason)
      }
      const cancelTimer = systemClock.after(ms, () => {
        this.timeouts = timeouts + 1
        abort(new Error(`the store gave no answer in ${ms} ms`))
      })
      this.pending.add(abort)
      const startedAt = systemClock.now()
      const onAnswer = (value: T): void => {
        // A quick read says nothing about how long a write takes.
        if (end() && bytes > 0 && systemClock.now() - startedAt < timeoutMs) this.timeouts = 0
        resolve(value)
      }
      void new Promise<T>((answer) => answer(action(controller.signal))).then(onAnswer, fail)
    })
  }

  abortAll(reason: SyncError): void {
    this.refusal = reason
    for (const abort of this.pending) abort(reason)
  }
}
