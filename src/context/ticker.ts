import type { Env } from '../base/env.js'
import { ignore } from '../base/promises.js'
import { onPage } from '../base/page.js'

export interface Ticked {
  /** Returns whether it wants more ticks. */
  tick(now: number): boolean
  /** The machine has slept, or is back on a network. */
  onWake(): void
}

/** One timer for everything periodic in a context. */
export class Ticker {
  readonly #env: Env
  readonly #active = new Set<Ticked>()
  #dueAt = Infinity
  #wallTime: number | undefined
  #cancel: (() => void) | undefined
  #unwatchPage = ignore

  constructor(env: Env) {
    this.#env = env
  }

  add(ticked: Ticked): void {
    if (!this.#active.size) {
      this.#unwatchPage = onPage('online', this.#wake)
      this.#schedule()
    }
    this.#active.add(ticked)
  }

  delete(ticked: Ticked): void {
    if (!this.#active.delete(ticked) || this.#active.size) return
    this.#cancel?.()
    this.#unwatchPage()
    this.#dueAt = Infinity
  }

  /** A background tab's timers fire once a minute, but its messages arrive at once: they drive the tick. */
  tickIfLate(now: number): void {
    if (now > this.#dueAt + this.#env.tickMs) this.#tick()
  }

  readonly #wake = (): void => this.#active.forEach((ticked) => ticked.onWake())

  #tick(): void {
    const { clock, heartbeatMs } = this.#env
    const now = clock.now()
    const hasSlept = (clock.wallTime?.() ?? 0) - (this.#wallTime ?? 0) > heartbeatMs * 2
    this.#dueAt = Infinity
    // A step later, so that fake timers which jump give one tick, and not many with no frame read between.
    void Promise.resolve().then(() => this.#active.size && this.#schedule())
    for (const ticked of this.#active) if (!ticked.tick(now)) this.delete(ticked)
    if (hasSlept) this.#wake()
  }

  #schedule(): void {
    const { clock, tickMs } = this.#env
    this.#cancel?.()
    this.#wallTime = clock.wallTime?.()
    this.#dueAt = clock.now() + tickMs
    this.#cancel = clock.after(tickMs, () => this.#tick(), true)
  }
}
