import type { Clock } from '../../base/clock.js'

interface Timer {
  dueAt: number
  action: () => void
}

// Taken now, so that a test which fakes the global timers later does not stop the network.
const { setImmediate, MessageChannel } = globalThis as Partial<typeof globalThis>
const { setTimeout } = globalThis

/** Resolves once every promise chain has run as far as it can. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => {
    if (setImmediate) setImmediate(resolve)
    else if (!MessageChannel) setTimeout(resolve)
    else {
      // Browsers slow nested timers down to 4 ms each, but not messages.
      const { port1, port2 } = new MessageChannel()
      port1.onmessage = () => {
        port1.close()
        resolve()
      }
      port2.postMessage(null)
    }
  })
}

/** Time that passes only when told to, and then jumps from one timer to the next. */
export class VirtualClock implements Clock {
  readonly random: () => number
  /** Soonest first; timers that are due together stay in the order of their making. */
  readonly #timers: Timer[] = []
  #now = 0

  constructor(random: () => number) {
    this.random = random
  }

  now(): number {
    return this.#now
  }

  after(ms: number, action: () => void): () => void {
    const timers = this.#timers
    const timer = { dueAt: this.#now + Math.max(0, Math.ceil(ms)), action }
    timers.splice(timers.findLastIndex(({ dueAt }) => dueAt <= timer.dueAt) + 1, 0, timer)
    return () => {
      if (timers.includes(timer)) timers.splice(timers.indexOf(timer), 1)
    }
  }

  /** Fires the timers of the next moment that has any. False if there are none up to `limit`, which is then the time. */
  tick(limit: number): boolean {
    const timers = this.#timers
    const dueAt = timers[0]?.dueAt ?? Infinity
    this.#now = Math.max(this.#now, Math.min(dueAt, limit))
    if (dueAt > limit) return false
    while (timers[0]?.dueAt === dueAt) timers.shift()?.action()
    return true
  }
}
