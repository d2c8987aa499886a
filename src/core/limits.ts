import { atLeast, checkNames, SyncError } from '../base/errors.js'
import { MAX_MESSAGE_BYTES } from '../protocol/messages.js'

/** What one peer may cost. A peer that goes past a limit loses its connection; others carry on. */
export interface Limits {
  /** The largest message taken from a peer, whole or in chunks. Default 128 MiB. */
  maxMessageBytes: number
  /** Bytes held for a peer that is not reading, not counting the largest message. Default 16 MiB. */
  maxBufferedBytes: number
  /** The largest presence state, as JSON. Default 64 KiB. */
  maxPresenceBytes: number
  /** How many clients' presence one peer may report. Default 1,000; ten times that for a server we dialled. */
  maxPresenceEntries: number
  /** The silence after which a link counts as dead. Heartbeats and retries scale with it. Default 30,000. */
  timeoutMs: number
}

const DEFAULT_LIMITS: Limits = {
  maxMessageBytes: MAX_MESSAGE_BYTES,
  maxBufferedBytes: 16 * 1024 * 1024,
  maxPresenceBytes: 64 * 1024,
  maxPresenceEntries: 1000,
  timeoutMs: 30_000,
}

export function resolveLimits(given: { [Name in keyof Limits]?: number | undefined } = {}): Limits {
  checkNames('limit', given, Object.keys(DEFAULT_LIMITS))
  const limits = { ...DEFAULT_LIMITS }
  for (const name of Object.keys(given) as (keyof Limits)[]) {
    limits[name] = atLeast(1, `limits.${name}`, given[name] ?? limits[name])
  }
  return limits
}

export function enforce(limits: Limits, name: keyof Limits, value: number): void {
  if (value <= limits[name]) return
  throw new SyncError(
    'limit-exceeded',
    `${value} is over limits.${name} (${limits[name]}); send less or raise it`,
  )
}

/** The pace of a link's upkeep. */
export interface Timing {
  tickMs: number
  /** How long a question may go unanswered before it is asked again. */
  retryMs: number
  heartbeatMs: number
}

/** Capped at the defaults, because stock clients hang up after 30 s of silence whatever our time-out is. */
export function timingFor({ timeoutMs }: Limits): Timing {
  const period = Math.min(timeoutMs, DEFAULT_LIMITS.timeoutMs)
  return { tickMs: period / 30, retryMs: period / 15, heartbeatMs: period / 3 }
}
