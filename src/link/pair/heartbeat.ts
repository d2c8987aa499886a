import { SyncError } from '../../base/errors.js'
import { KEEP_ALIVE } from '../../protocol/codec.js'
import type { Conversation } from './conversation.js'

/**
 * Notices a dead link, and keeps a quiet one alive. Silence alone proves nothing, since our own timers
 * may have been throttled: a link is dead only when a probe goes unanswered.
 */
export class Heartbeat {
  /** When the last frame came, if one has. */
  heardAt: number | undefined
  readonly #link: Conversation
  readonly #probe: () => void
  readonly #startedAt: number
  #sentAt: number
  /** Set while a probe is unanswered. */
  #deadline: number | undefined
  #isOverdue = false

  /** `probe` makes the peer show a sign of life. */
  constructor(link: Conversation, probe: () => void) {
    this.#link = link
    this.#probe = probe
    this.#startedAt = this.#sentAt = link.env.clock.now()
  }

  hear(now: number): void {
    this.heardAt = now
    this.#deadline = undefined
    this.#isOverdue = false
  }

  /** Probes at once, and gives the peer this share of the time-out to answer. */
  probe(now: number, share: number): void {
    const { env, patience } = this.#link
    this.#deadline = Math.min(this.#deadline ?? Infinity, now + env.limits.timeoutMs * patience * share)
    this.#probe()
  }

  tick(now: number): void {
    const { env, outbox, patience } = this.#link
    const { timeoutMs } = env.limits
    if (outbox.isUsed || this.#link.isQuiet) this.#sentAt = now
    else if (now - this.#sentAt >= env.heartbeatMs) {
      outbox.offer(KEEP_ALIVE)
      this.#sentAt = now
    }
    outbox.isUsed = false

    if (this.#deadline === undefined) {
      if (now - (this.heardAt ?? this.#startedAt) >= (timeoutMs * patience * 2) / 3) this.probe(now, 1 / 3)
    } else if (this.#isOverdue) {
      this.#link.fail(new SyncError('timeout', `The peer was silent for limits.timeoutMs (${timeoutMs})`))
    } else {
      // The verdict waits a tick: after a stall in this process, the answer may be here but unread.
      this.#isOverdue = now >= this.#deadline - env.tickMs * 2
    }
  }
}
