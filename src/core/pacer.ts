import type { Clock } from '../base/clock.js'
import { deferred, type Deferred } from '../base/promises.js'

const MAX_REST_MS = 20
/** Many small rooms gain less from a rest than one large room does. */
const MAX_SUMMED_REST_MS = 10
const REST_PER_WORK = 16
/** A crowd is this many handshakes under way at once, with more arriving. */
const MIN_CROWD = 8
const CROWD_GAP_MS = 20
/** Most of it is spent in the transport, so it is estimated. */
const ARRIVAL_COST_MS = 0.3

/**
 * Makes a busy server rest between rounds of work, in proportion to what the last round cost, so that
 * each wake-up and each write carries more. A server with little to do never rests.
 */
export class Pacer {
  readonly #clock: Clock
  #restUntil = 0
  #newcomers = 0
  #arrivedAt = -Infinity
  #rest: (Deferred<void> & { cancel: () => void }) | undefined

  constructor(clock: Clock) {
    this.#clock = clock
  }

  /** Set while resting. */
  get rest(): Promise<void> | undefined {
    if (!this.#rest) {
      const leftMs = this.#restUntil - this.#clock.now()
      if (leftMs >= 1) this.#rest = { ...deferred(), cancel: this.#clock.after(leftMs, () => this.wake()) }
    }
    return this.#rest?.promise
  }

  charge(workMs: number): void {
    const now = this.#clock.now()
    const restMs = Math.min(MAX_REST_MS, workMs * REST_PER_WORK)
    const summed = Math.min(now + MAX_SUMMED_REST_MS, Math.max(now, this.#restUntil) + restMs)
    this.#restUntil = Math.max(this.#restUntil, now + restMs, summed)
  }

  /** Lets a newcomer in: at once, unless it is part of a crowd, which comes in batches. */
  async admit(): Promise<void> {
    const now = this.#clock.now()
    if (now - this.#arrivedAt >= CROWD_GAP_MS) this.#newcomers = 0
    this.#arrivedAt = now
    if (++this.#newcomers < MIN_CROWD) return
    await this.rest
    this.charge(ARRIVAL_COST_MS)
  }

  onNewcomerSynced(): void {
    if (this.#newcomers) this.#newcomers--
  }

  wake(): void {
    this.#rest?.cancel()
    this.#rest?.resolve()
    this.#rest = undefined
    this.#restUntil = 0
  }
}
