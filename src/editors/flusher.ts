import type { SyncError } from '../index.js'

/** Learns whether all changes so far are safe. It runs one flush at a time, so edits still travel in batches. */
export class Flusher {
  /** Why the last flush failed, until one succeeds. */
  error: SyncError | undefined
  readonly #flush: () => Promise<unknown>
  readonly #onSettled: () => void
  #isDue = false
  #isRunning = false

  constructor(flush: () => Promise<unknown>, onSettled: () => void) {
    this.#flush = flush
    this.#onSettled = onSettled
  }

  /** Whether a change still waits for its flush. */
  get isBusy(): boolean {
    return this.#isRunning
  }

  /** Call this at each change. */
  request(): void {
    this.#isDue = true
    if (!this.#isRunning) void this.#run()
  }

  async #run(): Promise<void> {
    this.#isRunning = true
    // One flush covers all the changes of this tick.
    await Promise.resolve()
    while (this.#isDue) {
      this.#isDue = false
      try {
        await this.#flush()
        this.error = undefined
      } catch (error) {
        this.error = error as SyncError
      }
    }
    this.#isRunning = false
    this.#onSettled()
  }
}
