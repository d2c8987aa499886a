import * as Y from 'yjs'
import type { PairLink } from '../../core/link/pair-link.js'
import { inspect } from '../../updates/inspect.js'

/** Someone wants what a peer with this state vector lacks. */
export interface Want {
  stateVector: Uint8Array
  answer: (update: Uint8Array) => void
}

/** One question for many: whatever any of them lacks is in its answer, and each is given its own part. */
export function combine(wants: readonly Want[]): Want {
  const [first, ...others] = wants as [Want, ...Want[]]
  const isAlike = others.every(({ stateVector }) => !Buffer.compare(stateVector, first.stateVector))
  return {
    stateVector: isAlike ? first.stateVector : sharedState(wants),
    answer: (update) => {
      for (const { stateVector, answer } of wants)
        answer(isAlike ? update : Y.diffUpdate(update, stateVector))
    },
  }
}

function sharedState(wants: readonly Want[]): Uint8Array {
  const shared = wants
    .map(({ stateVector }) => Y.decodeStateVector(stateVector))
    .reduce((a, b) => new Map([...a].map(([client, clock]) => [client, Math.min(clock, b.get(client) ?? 0)])))
  return Y.encodeStateVector(shared)
}

/**
 * A writer that answers for a relay. Each answer may be the whole document, so it gets one question at
 * a time, and those that come meanwhile go next, as one.
 */
export class RelaySource {
  readonly #link: PairLink
  readonly #waiting: Want[] = []
  #unanswered = 0
  /** Set while an answer is awaited. */
  #cancelWait: (() => void) | undefined

  constructor(link: PairLink) {
    this.#link = link
  }

  ask(want: Want): void {
    this.#waiting.push(want)
    if (!this.#cancelWait) this.#askNext()
  }

  readonly #askNext = (): void => {
    const { connection, isOpen, questions, room } = this.#link
    this.#cancelWait?.()
    this.#cancelWait = undefined
    if (!isOpen || !this.#waiting.length) return
    const { stateVector, answer } = combine(this.#waiting.splice(0))
    // An answer that was lost must not hold up the rest for ever.
    const patienceMs = room.ctx.timing.retryMs * 2 ** this.#unanswered++
    this.#cancelWait = room.ctx.clock.after(patienceMs, this.#askNext, true)
    const divert = (update: Uint8Array): void => {
      inspect(update)
      if (connection.peerAccess === 'write') answer(update)
      if (!--this.#unanswered) this.#askNext()
    }
    questions.ask({ stateVector, divert })
  }
}
