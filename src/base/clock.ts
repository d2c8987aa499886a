/** Time and chance, behind one seam so that the simulated network can replace both. */
export interface Clock {
  now(): number
  /** Unlike `now`, this runs on while the machine sleeps. */
  wallTime?: (() => number) | undefined
  random(): number
  /** Returns a function that cancels. A `background` timer does not keep the process alive. */
  after(ms: number, action: () => void, background?: boolean): () => void
  /** Resolves in the next turn of the event loop, where the platform offers that without a timer. */
  nextTurn?: (() => Promise<void>) | undefined
}

const LONGEST_TIMER_MS = 2 ** 31 - 1

/** The platform's time, without the turns that only a server takes. */
export const timerClock: Clock = {
  now: () => performance.now(),
  wallTime: () => Date.now(),
  random: () => Math.random(),
  after(ms, action, background) {
    const timer = setTimeout(action, Math.min(ms, LONGEST_TIMER_MS))
    if (background) (timer as { unref?: () => void }).unref?.()
    return () => clearTimeout(timer)
  },
}

function withTurns(clock: Clock): Clock {
  const { setImmediate } = globalThis as { setImmediate?: (action: () => void) => void }
  return { ...clock, nextTurn: setImmediate && (() => new Promise((resolve) => setImmediate(resolve))) }
}

export const systemClock = /* @__PURE__ */ withTurns(timerClock)

/** A delay that doubles with each failure. Jitter keeps a crowd from returning all at once. */
export function backoff(clock: Clock, failures: number, minMs: number, maxMs: number): number {
  return Math.min(maxMs, minMs * 2 ** Math.min(failures, 30)) * (1 - clock.random() * 0.4)
}
