import { backoff, type Clock } from '../base/clock.js'
import { atLeast } from '../base/errors.js'
import { onPage } from '../base/page.js'
import type { ReconnectOptions } from './options.js'

export type Delays = [minMs: number, maxMs: number]

export function resolveDelays(reconnect: boolean | ReconnectOptions | undefined): Delays | undefined {
  if (!reconnect) return undefined
  const { minDelayMs = 200, maxDelayMs = Math.max(10_000, minDelayMs) } = reconnect === true ? {} : reconnect
  return [atLeast(1, 'minDelayMs', minDelayMs), atLeast(1, 'maxDelayMs', maxDelayMs)]
}

/** After a delay, or as soon as the browser is back on a network. Returns a function that cancels. */
export function retryLater(clock: Clock, failures: number, delays: Delays, action: () => void): () => void {
  const cancel = (): void => {
    stopTimer()
    unwatchPage()
  }
  const retry = (): void => {
    cancel()
    action()
  }
  const stopTimer = clock.after(backoff(clock, failures, ...delays), retry)
  const unwatchPage = onPage('online', retry)
  return cancel
}
