import type { Clock } from '../base/clock.js'
import { deferred, type Deferred } from '../base/promises.js'
import type { Pace } from './member.js'

/** A room rests for this many times what its last round cost. */
const REST_PER_WORK = 16
const MAX_ROOM_REST_MS = 20
/** Rooms also rest together, for the work of all. One that is edited only now and then does so briefly. */
const MAX_BUSY_REST_MS = 15
const MAX_CALM_REST_MS = 6
/** A room is busy if its rounds follow each other this closely. */
const BUSY_GAP_MS = 60
/** Writes happen later, in the transports, so their cost is estimated. */
const WRITE_COST_MS = 0.015
/** More than this was a passing stall, such as garbage collection, which a rest would only lengthen. */
const MAX_FRAME_COST_MS = 0.15
/** A crowd is this many handshakes under way at once, with more arriving. */
const MIN_CROWD = 8
const CROWD_GAP_MS = 20
const ARRIVAL_COST_MS = 0.3
const MAX_CROWD_REST_MS = 10

/** A time to wait for, with one timer and one promise for all who do. */
class Rest {
  until = 0
  #timer: (Deferred<void> & { cancel: () => void }) | undefined

  constructor(
    private readonly clock: Clock,
    private readonly active: Set<Rest>,
  ) {}

  get promise(): Promise<void> | undefined {
    if (!this.#timer && this.until) {
      const leftMs = this.until - this.clock.now()
      if (leftMs < 1) return undefined
      this.#timer = { ...deferred(), cancel: this.clock.after(leftMs, () => this.end()) }
      this.active.add(this)
    }
    return this.#timer?.promise
  }

  /** Adds to what is left of it, up to `maxMs` from now. */
  extend(now: number, workMs: number, maxMs: number): void {
    this.until = Math.min(now + maxMs, Math.max(now, this.until) + workMs * REST_PER_WORK)
  }

  end(): void {
    this.#timer?.cancel()
    this.#timer?.resolve()
    this.#timer = undefined
    this.until = 0
    this.active.delete(this)
  }
}

/** Makes a server rest in proportion to its work. One with little to do never rests. */
export class Pacer {
  readonly #clock: Clock
  readonly #active = new Set<Rest>()
  readonly #calm: Rest
  readonly #busy: Rest
  readonly #crowd: Rest
  #newcomers = 0
  #arrivedAt = -Infinity

  constructor(clock: Clock) {
    this.#clock = clock
    this.#calm = new Rest(clock, this.#active)
    this.#busy = new Rest(clock, this.#active)
    this.#crowd = new Rest(clock, this.#active)
  }

  /** Set while newcomers wait for the next batch. */
  get rest(): Promise<void> | undefined {
    return this.#crowd.promise
  }

  forRoom(): Pace {
    return new RoomPace(this.#clock, new Rest(this.#clock, this.#active), this.#calm, this.#busy)
  }

  /** Lets a newcomer in: at once, unless it is part of a crowd, which comes in batches. */
  async admit(): Promise<void> {
    const now = this.#clock.now()
    if (now - this.#arrivedAt >= CROWD_GAP_MS) this.#newcomers = 0
    this.#arrivedAt = now
    if (++this.#newcomers < MIN_CROWD) return
    await this.rest
    this.#crowd.extend(this.#clock.now(), ARRIVAL_COST_MS, MAX_CROWD_REST_MS)
  }

  onNewcomerSynced(): void {
    if (this.#newcomers) this.#newcomers--
  }

  wake(): void {
    for (const rest of this.#active) rest.end()
  }
}

class RoomPace implements Pace {
  #workMs = 0
  #endedAt = -Infinity
  #isBusy = false

  constructor(
    private readonly clock: Clock,
    private readonly own: Rest,
    private readonly calm: Rest,
    private readonly busy: Rest,
  ) {}

  get rest(): Promise<void> | undefined {
    const shared = this.#isBusy ? this.busy : this.calm
    return (this.own.until > shared.until ? this.own : shared).promise
  }

  addWork(ms: number, frames: number): void {
    this.#workMs += Math.min(ms, frames * MAX_FRAME_COST_MS)
  }

  endRound(members: number): void {
    const now = this.clock.now()
    // Work that took no time at all means that a test has stopped the clock.
    const workMs = this.#workMs && this.#workMs + members * WRITE_COST_MS
    const gapMs = now - this.#endedAt
    this.#workMs = 0
    this.#endedAt = now
    this.#isBusy = gapMs < BUSY_GAP_MS
    this.own.until = 0
    this.own.extend(now, workMs, MAX_ROOM_REST_MS)
    if (this.#isBusy) this.busy.extend(now, workMs, MAX_BUSY_REST_MS)
    else this.calm.extend(now, workMs, MAX_CALM_REST_MS)
  }
}
