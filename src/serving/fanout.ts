import type { Clock } from '../base/clock.js'
import { Fanout } from '../room/fanout.js'
import type { Pace } from '../room/member.js'
import { mergeTyping } from '../updates/typing.js'

const MIN_STREAK = 16
const MAX_LULL_MS = 4

/** Waits a little while a room is busy, so that each write carries more. */
export class PacedFanout extends Fanout {
  protected override readonly merge = mergeTyping
  readonly #clock: Clock
  readonly #pace: Pace | undefined
  #flushedAt = -Infinity
  /** How many flushes in a row were followed by more news at once. */
  #streak = 0

  constructor(guard: (action: () => void) => void, clock: Clock, pace: Pace | undefined) {
    super(guard)
    this.#clock = clock
    this.#pace = pace
  }

  /** Unset unless the room has a server's clients. Others may be a background tab, whose timers are late. */
  get pace(): Pace | undefined {
    for (const { isPaced } of this.members) if (isPaced) return this.#pace
    return undefined
  }

  protected override whenDue(): Promise<void> {
    // The second step lets the members that waited out the same rest add their part first.
    return this.pace?.rest?.then() ?? this.#lull()
  }

  protected override onFlushed(): void {
    this.pace?.endRound(this.members.size)
    this.#flushedAt = this.#clock.now()
  }

  /** While a program edits in every turn of the event loop, waits until it stops or a few ms have passed. */
  async #lull(): Promise<void> {
    const clock = this.#clock
    const startedAt = clock.now()
    const gapMs = startedAt - this.#flushedAt
    // No gap at all means that a test has stopped time.
    this.#streak = gapMs > 0 && gapMs < 1 && !this.pace ? this.#streak + 1 : 0
    if (this.#streak < MIN_STREAK || !clock.nextTurn) return
    for (let { edits } = this.flushed; edits < this.edits && clock.now() - startedAt < MAX_LULL_MS;) {
      edits = this.edits
      await clock.nextTurn().then(clock.nextTurn)
    }
  }
}
