import type { Clock } from './clock.js'
import { DEFAULT_LIMITS, type AllLimits } from './limits.js'

/** What every part of one peer has in common. */
export interface Env {
  clock: Clock
  limits: AllLimits
  /** How often periodic work is done. */
  tickMs: number
  /** How long a request may go unanswered before it is made again. */
  retryMs: number
  heartbeatMs: number
}

export function createEnv(limits: AllLimits, clock: Clock): Env {
  // Stock clients hang up after 30 s of silence, whatever our time-out is.
  const period = Math.min(limits.timeoutMs, DEFAULT_LIMITS.timeoutMs)
  return { clock, limits, tickMs: period / 30, retryMs: period / 15, heartbeatMs: period / 3 }
}
