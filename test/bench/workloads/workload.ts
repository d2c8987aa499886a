import type { Stage } from '../stage.js'
import type { Trace } from '../trace.js'

/** Measured values by their heading, which ends with the unit. Less is better in all. */
export type Figures = Record<string, number>

export interface Inputs {
  trace: Trace
  joinTrace: Trace
  soakSeconds: number
  /** A count of rooms or pages, as --scale leaves it. */
  scaled: (count: number) => number
}

/** Prepares its frames once, and returns what is done to each server in each round. */
export type Prepare = (inputs: Inputs) => (stage: Stage) => Promise<Figures>

export const CPU = 'CPU, ms'
export const CPU_PER_DELIVERY = 'CPU per delivered edit, µs'
export const DELAY_P50 = 'delay p50, ms'
export const DELAY_P99 = 'delay p99, ms'
export const MEMORY = 'memory gained, MB'

export const WRONG_TEXT = 'A reader ended with the wrong text'

export function percentile(values: ArrayLike<number>, percent: number): number {
  const sorted = Float64Array.from(values).sort()
  const rank = ((sorted.length - 1) * percent) / 100
  return (sorted[Math.floor(rank)] + sorted[Math.ceil(rank)]) / 2
}
