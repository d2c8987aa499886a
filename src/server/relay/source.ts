import { equalFlat } from 'lib0/array'
import * as Y from 'yjs'
import { SyncError } from '../../base/errors.js'
import type { ServingLink } from '../../serving/link.js'
import { inspect } from '../../updates/inspect.js'

/** More than heartbeats and cursors come to in one wait. */
const MIN_PROGRESS_BYTES = 8 * 1024

/** Someone wants what a peer with this state vector lacks. */
export interface Want {
  stateVector: Uint8Array
  answer: (update: Uint8Array) => void
}

/** One request for many: whatever any of them lacks is in its answer, and each is given its own part. */
export function combine(wants: readonly Want[]): Want {
  const [first, ...others] = wants as [Want, ...Want[]]
  const isAlike = others.every(({ stateVector }) => equalFlat(stateVector, first.stateVector))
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

/** Calls `onSilence` once no long message has been crossing a link for `ms`. Returns a function that cancels. */
export function whenSilent(link: ServingLink, ms: number, onSilence: () => void): () => void {
  const progress = (): number => link.progress + (link.transport.bytesRead?.() ?? 0)
  let cancel: () => void
  const wait = (before: number): void => {
    const check = (): void => (progress() - before < MIN_PROGRESS_BYTES ? onSilence() : wait(progress()))
    cancel = link.env.clock.after(ms, check, true)
  }
  wait(progress())
  return () => cancel()
}

/**
 * A writer that answers for a relay. Each answer may be the whole document, so it gets one request at
 * a time, and those that come meanwhile go next, as one.
 */
export class RelaySource {
  readonly #link: ServingLink
  readonly #waiting: Want[] = []
  #unanswered = 0
  /** Set while an answer is awaited. */
  #cancelWait: (() => void) | undefined

  constructor(link: ServingLink) {
    this.#link = link
  }

  ask(want: Want): void {
    this.#waiting.push(want)
    if (!this.#cancelWait) this.#askNext()
  }

  readonly #askNext = (): void => {
    const link = this.#link
    this.#cancelWait?.()
    this.#cancelWait = undefined
    if (!link.isOpen || !this.#waiting.length) return
    const { stateVector, answer } = combine(this.#waiting.splice(0))
    // An answer that was lost must not hold up the rest for ever.
    this.#cancelWait = whenSilent(link, link.env.retryMs * 2 ** this.#unanswered++, this.#askNext)
    // Answers carry no id, so after a lost one each goes to the wrong asker. Only a new link mends that.
    const cancelGiveUp = whenSilent(link, link.env.limits.timeoutMs * 2, () => {
      if (link.can('chunk'))
        link.fail(new SyncError('timeout', "The peer never answered a relay's sync step 1"))
    })
    const divert = (update: Uint8Array): void => {
      cancelGiveUp()
      const sound = inspect(update)
      if (link.host.peerAccess === 'write') answer(sound)
      if (!--this.#unanswered) this.#askNext()
    }
    // It must have been sent everything first, or its answer would lack that.
    link.room.fanout.flush()
    link.feed.catchUp()
    link.requests.ask({ stateVector, divert })
  }
}
