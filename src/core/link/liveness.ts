import { SyncError } from '../../base/errors.js'
import { KEEP_ALIVE } from '../../protocol/codec.js'
import type { PairLink } from './pair-link.js'

/** A long frame to or from a stock peer shows no sign of life until its last byte. */
export const BULK_PATIENCE = 10

/**
 * Notices a dead link, and keeps a quiet one alive. Silence alone proves nothing, since our own timers
 * may have been throttled: a link is dead only when a probe goes unanswered.
 */
export class Liveness {
  /** When the last frame came, if one has. */
  heardAt: number | undefined
  readonly #link: PairLink
  readonly #startedAt: number
  #sentAt: number
  #probedAt: number | undefined
  #isOverdue = false

  constructor(link: PairLink, now: number) {
    this.#link = link
    this.#startedAt = this.#sentAt = now
  }

  hear(now: number): void {
    this.heardAt = now
    this.#probedAt = undefined
    this.#isOverdue = false
  }

  tick(now: number): void {
    const link = this.#link
    const { limits, timing } = link.room.ctx
    if (link.outbox.isUsed) this.#sentAt = now
    else if (now - this.#sentAt >= timing.heartbeatMs) {
      link.outbox.offer(KEEP_ALIVE)
      this.#sentAt = now
    }
    link.outbox.isUsed = false

    const timeoutMs = limits.timeoutMs * (link.mayBeInBulk ? BULK_PATIENCE : 1)
    if (this.#probedAt === undefined) {
      if (now - (this.heardAt ?? this.#startedAt) < (timeoutMs * 2) / 3) return
      this.#probedAt = now
      link.probe()
    } else if (this.#isOverdue) {
      link.fail(new SyncError('timeout', `The peer was silent for limits.timeoutMs (${limits.timeoutMs})`))
    } else {
      // The verdict waits a tick: after a stall in this process, the answer may be here but unread.
      this.#isOverdue = now - this.#probedAt >= timeoutMs / 3 - timing.tickMs * 2
    }
  }
}
