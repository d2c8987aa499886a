import { SyncError } from '../../base/errors.js'
import type { Awaitable } from '../../base/promises.js'
import { Connection } from '../../connection/connection.js'
import type { Backlog, Content, ContentHost, Delivery, Sender } from '../../content/content.js'
import { ServingLink } from '../../serving/link.js'
import { encode } from '../../protocol/codec.js'
import { isEmpty, NO_STATE, NO_UPDATE } from '../../updates/encoded.js'
import { inspect } from '../../updates/inspect.js'
import { combine, RelaySource, whenSilent, type Want } from './source.js'

const MAX_WAITING = 1000

/**
 * Content of which nothing is kept. Its state vector is empty, so each newcomer uploads all that it
 * has, which goes on to the others. What the newcomer lacks comes from a peer.
 */
export class RelayContent implements Content {
  readonly isEmpty = true
  readonly asksPeers = true
  readonly size = 0
  readonly #host: ContentHost
  readonly #sources = new WeakMap<ServingLink, RelaySource>()
  /** For each peer that is being asked around for, what it has asked since. */
  readonly #waiting = new WeakMap<ServingLink, Want[]>()
  /** Peers that were told "synced" while someone who might have had more was silent. */
  readonly #incomplete = new WeakSet<ServingLink>()

  constructor(host: ContentHost) {
    this.#host = host
  }

  stateVector(): Uint8Array {
    return NO_STATE
  }

  diff(stateVector: Uint8Array, asker?: Sender): Awaitable<Uint8Array> {
    if (!(asker instanceof ServingLink)) return NO_UPDATE
    const waiting = this.#waiting.get(asker)
    if (!waiting && !this.#nextSource(asker, new Set())) return NO_UPDATE
    return new Promise((answer) => {
      if (!waiting) this.#serve(asker, [{ stateVector, answer }])
      else if (waiting.push({ stateVector, answer }) > MAX_WAITING) {
        const message = `Over ${MAX_WAITING} sync step 1 messages wait on this relay; await their answers`
        asker.fail(new SyncError('limit-exceeded', message))
      }
    })
  }

  /** The updates themselves are held for a slow peer, since their writer may leave. */
  backlog(): Backlog {
    return { updates: [] }
  }

  apply(updates: readonly Uint8Array[], delivery: Delivery): void {
    for (const update of updates) {
      if (!isEmpty(update)) this.#host.onChange({ update: inspect(update), kind: 'remote' }, delivery)
    }
  }

  load(): void {
    // A relay has neither a store nor a first content.
  }

  /**
   * A reader's answer holds the whole document, and nothing here can tell what in it is new. A ysync
   * client can, so it is told of the refusal, and reports it only if it has edits pending.
   */
  isEdit(update: Uint8Array, { from, isAnswer }: Delivery): boolean {
    return !isEmpty(update) && (!isAnswer || (from as ServingLink).can('ack'))
  }

  updates(): never {
    throw new SyncError(
      'invalid-argument',
      "A relay keeps no document to open; use the mode 'memory' or 'stored'",
    )
  }

  compact(): void {
    // There is nothing to make smaller.
  }

  tick(): boolean {
    return false
  }

  /** One search at a time for each asker, however often it asks. That also keeps its answers in order. */
  #serve(asker: ServingLink, wants: readonly Want[]): void {
    if (!wants.length || !asker.isOpen) return void this.#waiting.delete(asker)
    const next: Want[] = []
    this.#waiting.set(asker, next)
    const { stateVector, answer } = combine(wants)
    this.#askAround(stateVector, asker, (update) => {
      answer(update)
      this.#serve(asker, next)
    })
  }

  /** Asks one peer at a time until a complete one answers, and turns to the next when one leaves or is silent. */
  #askAround(stateVector: Uint8Array, asker: ServingLink, answer: Want['answer']): void {
    const asked = new Set<ServingLink>()
    const isMissing = (): boolean => [...asked].some((link) => link.isOpen && !answered.has(link))
    const answered = new Set<ServingLink>()
    let isAnswered = false
    let stopWaiting: (() => void) | undefined

    const pass = (update: Uint8Array): void =>
      asker.forward(asker.isOpen ? [{ update, frame: encode({ type: 'update', update }) }] : [], undefined)
    const finish = (update: Uint8Array, isComplete: boolean): void => {
      stopWaiting?.()
      if (isComplete) this.#incomplete.delete(asker)
      else this.#incomplete.add(asker)
      // A slow peer may be the only one that has the content.
      if (isAnswered) pass(update)
      else answer(update)
      isAnswered = true
    }
    const askNext = (): void => {
      stopWaiting?.()
      const source = asker.isOpen && this.#nextSource(asker, asked)
      if (!source) return finish(NO_UPDATE, !isMissing())
      const isComplete = this.#isComplete(source)
      const connection = source.host instanceof Connection ? source.host : undefined
      const cancel = whenSilent(source, source.env.retryMs, askNext)
      const stop = (stopWaiting = () => {
        cancel()
        connection?.off('close', askNext)
      })
      asked.add(source)
      connection?.on('close', askNext)
      this.#sourceFor(source).ask({
        stateVector,
        answer: (update) => {
          answered.add(source)
          if (isComplete || isAnswered) return finish(update, isComplete || !isMissing())
          // It has only a part, such as its own edits.
          pass(update)
          if (stopWaiting === stop) askNext()
        },
      })
    }
    askNext()
  }

  #sourceFor(link: ServingLink): RelaySource {
    const source = this.#sources.get(link) ?? new RelaySource(link)
    this.#sources.set(link, source)
    return source
  }

  #isComplete(link: ServingLink): boolean {
    return link.hasAnswered && !this.#waiting.has(link) && !this.#incomplete.has(link)
  }

  /** The peer likeliest to have everything. Never a reader, whose answer could carry edits of its own. */
  #nextSource(asker: ServingLink, asked: ReadonlySet<ServingLink>): ServingLink | undefined {
    const rank = (link: ServingLink): number => (!this.#isComplete(link) ? 2 : link.feed.isBehind ? 1 : 0)
    let best: ServingLink | undefined
    for (const link of asker.room.fanout.members) {
      if (!(link instanceof ServingLink) || link === asker || asked.has(link)) continue
      if (!link.host.synced || link.host.peerAccess !== 'write') continue
      if (!rank(link)) return link
      if (!best || rank(link) < rank(best)) best = link
    }
    return best
  }
}
