import { pack } from '../../base/pack.js'
import { helloFrom } from './greetings.js'
import type { PairLink } from './pair-link.js'
import { sharedFrame } from './shared-frame.js'

const MAX_OPEN = 64

export interface Question {
  /** Ours, unless given. */
  stateVector?: Uint8Array
  /** Called after the answer is applied. */
  onAnswer?: () => void
  /** Takes the answer instead of the room. */
  divert?: (update: Uint8Array) => void
  /** A Hocuspocus provider expects an ack for its answer to this. */
  isCounted?: boolean
}

/** Our sync step 1 messages that await their step 2. Answers carry no id, and come in order. */
export class Questions {
  /** When the peer last sent a whole message. */
  heardAt = -Infinity
  readonly #link: PairLink
  readonly #open: Question[] = []
  /** When the last question was asked, unless an answer has come since. */
  #askedAt: number | undefined
  /** Questions dropped from the front of the list. Their answers may still come, and come first. */
  #forgotten = 0
  #repeats = 0
  #needsRepair = false

  constructor(link: PairLink) {
    this.#link = link
  }

  /** Whether the peer has spoken so long after a question, with no answer, that one of the two was lost. */
  get isLost(): boolean {
    if (this.#askedAt === undefined || !(this.#needsRepair || !this.#link.connection.synced)) return false
    const { retryMs, heartbeatMs } = this.#link.room.ctx.timing
    // A slow first answer is far more likely than a lost one, and asking again doubles it.
    const waitMs = this.#link.connection.synced ? retryMs : heartbeatMs
    return this.heardAt - this.#askedAt >= waitMs * 2 ** this.#repeats
  }

  ask(question: Question = {}): void {
    const { room, transport, outbox } = this.#link
    if (this.#askedAt !== undefined) this.#repeats = Math.min(this.#repeats + 1, 3)
    this.#askedAt = room.ctx.clock.now()
    if (this.#open.push(question) > MAX_OPEN && !this.#open[0]?.divert) {
      this.#open.shift()
      this.#forgotten++
    }
    const { stateVector = room.replica.stateVector() } = question
    const frame = sharedFrame(stateVector, { type: 'step1', stateVector })
    // A peer that got our step 1 but lost our hello would give up on a long answer, for good.
    const needsHello = transport.maxFrameBytes && !transport.dialect
    outbox.send(needsHello ? pack([frame, helloFrom(this.#link)]) : frame)
  }

  /** Asks for what is missing, unless an answer that will bring it is on its way. */
  repair(): void {
    this.#needsRepair = true
    if (this.#askedAt === undefined) this.ask()
  }

  take(): Question | undefined {
    this.#askedAt = undefined
    this.#repeats = 0
    this.#needsRepair = false
    if (!this.#forgotten) return this.#open.shift()
    this.#forgotten--
    return {}
  }
}
