import { SyncError } from '../../base/errors.js'
import type { Link } from '../../core/link/link.js'
import { PairLink } from '../../core/link/pair-link.js'
import type { Delivery } from '../../core/room/change.js'
import { Replica } from '../../core/room/replica.js'
import type { Room } from '../../core/room/room.js'
import { encode } from '../../protocol/codec.js'
import { inspect, isEmpty, NO_STATE, NO_UPDATE } from '../../updates/inspect.js'
import { combine, RelaySource, type Want } from './source.js'

const MAX_WAITING = 1000

/**
 * A document of which nothing is kept. Its state vector is empty, so each newcomer uploads all that it
 * has, which goes on to the others. What the newcomer lacks comes from a peer.
 */
export class RelayReplica extends Replica {
  readonly #room: Room
  readonly #sources = new WeakMap<PairLink, RelaySource>()
  /** For each peer that is being asked around for, what it has asked since. */
  readonly #waiting = new WeakMap<Link, Want[]>()

  constructor(room: Room) {
    super(room)
    this.#room = room
  }

  override stateVector(): Uint8Array {
    return NO_STATE
  }

  override diff(stateVector: Uint8Array, asker?: Link): Uint8Array | Promise<Uint8Array> {
    if (!asker) return NO_UPDATE
    const waiting = this.#waiting.get(asker)
    if (!waiting && !this.#nextSource(new Set([asker]))) return NO_UPDATE
    return new Promise((answer) => {
      if (!waiting) this.#serve(asker, [{ stateVector, answer }])
      else if (waiting.push({ stateVector, answer }) > MAX_WAITING) {
        const message = `Over ${MAX_WAITING} sync step 1 messages wait on this relay; await their answers`
        asker.fail(new SyncError('limit-exceeded', message))
      }
    })
  }

  /**
   * A reader's answer holds the whole document, and nothing here can tell what in it is new. A ysync
   * client can, so it is told of the refusal, and reports it only if it has edits pending.
   */
  override isEdit(update: Uint8Array, isAnswer: boolean, link: PairLink): boolean {
    return !isEmpty(update) && (!isAnswer || link.can('ack'))
  }

  override apply(updates: readonly Uint8Array[], delivery: Delivery): void {
    for (const update of updates) {
      if (isEmpty(update)) continue
      inspect(update)
      this.#room.publish({ update, kind: 'remote' }, delivery)
    }
  }

  override hold(): never {
    this.#room.unloadIfUnused()
    throw new SyncError(
      'invalid-argument',
      "A relay keeps no document to open; use the mode 'memory' or 'stored'",
    )
  }

  /** One search at a time for each asker, however often it asks. That also keeps its answers in order. */
  #serve(asker: Link, wants: readonly Want[]): void {
    if (!wants.length || !asker.isOpen) return void this.#waiting.delete(asker)
    const next: Want[] = []
    this.#waiting.set(asker, next)
    const { stateVector, answer } = combine(wants)
    this.#askAround(stateVector, asker, (update) => {
      answer(update)
      this.#serve(asker, next)
    })
  }

  /** Asks one peer at a time, and turns to the next when that one leaves or stays silent. */
  #askAround(stateVector: Uint8Array, asker: Link, answer: Want['answer']): void {
    const { clock, timing } = this.#room.ctx
    const asked = new Set([asker])
    let isAnswered = false
    let stopWaiting: (() => void) | undefined

    const deliver = (update: Uint8Array): void => {
      stopWaiting?.()
      if (!isAnswered) answer(update)
      // A slow peer may be the only one that has the content.
      else if (asker.isOpen) asker.forward([{ update, frame: encode({ type: 'update', update }) }], undefined)
      isAnswered = true
    }
    const askNext = (): void => {
      stopWaiting?.()
      const source = asker.isOpen && this.#nextSource(asked)
      if (!source) return deliver(NO_UPDATE)
      asked.add(source)
      const { connection } = source
      const cancel = clock.after(timing.retryMs, askNext, true)
      connection.on('close', askNext)
      stopWaiting = () => {
        cancel()
        connection.off('close', askNext)
      }
      this.#sourceFor(source).ask({ stateVector, answer: deliver })
    }
    askNext()
  }

  #sourceFor(link: PairLink): RelaySource {
    const source = this.#sources.get(link) ?? new RelaySource(link)
    this.#sources.set(link, source)
    return source
  }

  /** The peer likeliest to have everything. Never a reader, whose answer could carry edits of its own. */
  #nextSource(asked: ReadonlySet<Link>): PairLink | undefined {
    let lagging: PairLink | undefined
    for (const link of this.#room.links) {
      const { synced, peerAccess } = link.connection
      if (!(link instanceof PairLink) || asked.has(link) || !synced || peerAccess !== 'write') continue
      if (link.position) return link
      lagging ??= link
    }
    return lagging
  }
}
