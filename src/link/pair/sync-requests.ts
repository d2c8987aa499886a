import { pack } from '../../base/pack.js'
import type { Conversation } from './conversation.js'

const MAX_OPEN = 64

export interface SyncRequest {
  /** Ours, unless given. */
  stateVector?: Uint8Array
  /** Called after the answer is applied. */
  onAnswer?: () => void
  /** Takes the answer instead of the room. */
  divert?: (update: Uint8Array) => void
  /** It replies to the peer's own step 1, so a peer that counts replies expects a status for its answer. */
  isReply?: boolean
}

/** Our sync step 1 messages that await their step 2. Answers carry no id, and come in order. */
export class SyncRequests {
  /** When the peer last sent a whole message. */
  heardAt = -Infinity
  readonly #link: Conversation
  readonly #hello: Uint8Array
  readonly #open: SyncRequest[] = []
  /** When the last request was made, unless an answer has come since. */
  #askedAt: number | undefined
  /** Requests dropped from the front of the list. Their answers may still come, and come first. */
  #forgotten = 0
  #repeats = 0
  #needsRepair = false

  constructor(link: Conversation, hello: Uint8Array) {
    this.#link = link
    this.#hello = hello
  }

  /** Whether the peer has spoken so long after a request, with no answer, that one of the two was lost. */
  get isLost(): boolean {
    const { host, env } = this.#link
    if (this.#askedAt === undefined || (host.synced && !this.#needsRepair)) return false
    // A slow first answer is far more likely than a lost one, and asking again doubles it.
    return this.heardAt - this.#askedAt >= (host.synced ? env.retryMs : env.heartbeatMs) * 2 ** this.#repeats
  }

  ask(request: SyncRequest = {}): void {
    const { room, env, transport, outbox, dialect } = this.#link
    if (this.#askedAt !== undefined) this.#repeats = Math.min(this.#repeats + 1, 3)
    this.#askedAt = env.clock.now()
    if (this.#open.push(request) > MAX_OPEN && !this.#open[0]?.divert) {
      this.#open.shift()
      this.#forgotten++
    }
    const { stateVector = room.content.stateVector() } = request
    const frame = this.#link.encode({ type: 'step1', stateVector })
    // A peer that got our step 1 but lost our hello would give up on a long answer, for good.
    outbox.send(transport.maxFrameBytes && dialect.takesHelloAgain ? pack([frame, this.#hello]) : frame)
  }

  /** Asks for what is missing, unless an answer that will bring it is on its way. */
  repair(): void {
    this.#needsRepair = true
    if (this.#askedAt === undefined) this.ask()
  }

  /** The request that an answer which has just come is for. */
  take(): SyncRequest | undefined {
    this.#askedAt = undefined
    this.#repeats = 0
    // An answer that goes to someone else repairs nothing here.
    if (this.#needsRepair && this.#open[0]?.divert) this.ask()
    else this.#needsRepair = false
    if (!this.#forgotten) return this.#open.shift()
    this.#forgotten--
    return {}
  }
}
