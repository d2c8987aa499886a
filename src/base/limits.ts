import { atLeast, checkNames, SyncError } from './errors.js'

const MiB = 1024 * 1024

/** What one peer may cost. Others carry on when it goes past a limit. */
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
  /** The size past which peers may only delete. By default, and at most, 15/16 of `maxMessageBytes`. */
  maxDocumentBytes?: number
  /** All the presence that one socket reports, over all its documents. Default 1 MiB. */
  maxPresenceBytesPerSocket?: number
  /** All the presence in one document. Default 8 MiB, and at most half of `maxBufferedBytes`. */
  maxPresenceBytesPerRoom?: number
  /** The messages that an accepted socket may send, averaged over a minute. Default 50,000. */
  maxMessagesPerSecond?: number
}

export type AllLimits = Required<Limits>

export const DEFAULT_LIMITS: AllLimits = {
  maxMessageBytes: 128 * MiB,
  maxBufferedBytes: 16 * MiB,
  maxPresenceBytes: 64 * 1024,
  maxPresenceEntries: 1000,
  timeoutMs: 30_000,
  maxDocumentBytes: Infinity,
  maxPresenceBytesPerSocket: MiB,
  maxPresenceBytesPerRoom: 8 * MiB,
  maxMessagesPerSecond: 50_000,
}

export function resolveLimits(given: { [Name in keyof Limits]?: number | undefined } = {}): AllLimits {
  checkNames('limit', given, Object.keys(DEFAULT_LIMITS))
  const limits = { ...DEFAULT_LIMITS }
  for (const name of Object.keys(given) as (keyof Limits)[]) {
    limits[name] = atLeast(1, `limits.${name}`, given[name] ?? limits[name])
  }
  return limits
}

export function enforce(limits: AllLimits, name: keyof Limits, value: number): void {
  if (value <= limits[name]) return
  throw new SyncError(
    'limit-exceeded',
    `${value} is over limits.${name} (${limits[name]}); send less or raise it`,
  )
}
