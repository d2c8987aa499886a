import { SyncError } from '../base/errors.js'
import type { Link } from '../core/link/link.js'
import { PairLink } from '../core/link/pair-link.js'
import type { Delivery } from '../core/room/change.js'
import { Replica } from '../core/room/replica.js'
import type { Room } from '../core/room/room.js'
import { encode } from '../protocol/codec.js'
import { inspect, isEmpty, NO_STATE, NO_UPDATE } from '../updates/inspect.js'

/**
 * A document of which nothing is kept. Its state vector is empty, so each newcomer uploads all that it
 * has, which goes on to the others. What the newcomer lacks comes from a peer.
 */
export class RelayReplica extends Replica {
  readonly #room: Room

  constructor(room: Room) {
    super(room)
    this.#room = room
  }

  override stateVector(): Uint8Array {
    return NO_STATE
  }

  override diff(stateVector: Uint8Array, asker?: Link): Uint8Array | Promise<Uint8Array> {
    if (!this.#nextSource(new Set([asker]))) return NO_UPDATE
    return new Promise((resolve) => this.#askAround(stateVector, asker, resolve))
  }

  /** A reader's answer holds the whole document, and nothing here can tell what in it is new. */
  override isEdit(update: Uint8Array, delivery?: Delivery): boolean {
    return !delivery?.isAnswer && !isEmpty(update)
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

  /** Asks one peer at a time, and turns to the next when that one leaves or stays silent. */
  #askAround(stateVector: Uint8Array, asker: Link | undefined, answer: (update: Uint8Array) => void): void {
    const { clock, timing } = this.#room.ctx
    const asked = new Set([asker])
    let isAnswered = false
    let stopWaiting: (() => void) | undefined

    const deliver = (update: Uint8Array): void => {
      stopWaiting?.()
      if (!isAnswered) answer(update)
      // A slow peer may be the only one that has the content.
      else if (asker?.isOpen)
        asker.forward([{ update, frame: encode({ type: 'update', update }) }], undefined)
      isAnswered = true
    }
    const askNext = (): void => {
      stopWaiting?.()
      const source = asker?.isOpen && this.#nextSource(asked)
      if (!source) return deliver(NO_UPDATE)
      asked.add(source)
      const { connection } = source
      const cancel = clock.after(timing.retryMs, askNext, true)
      connection.on('close', askNext)
      stopWaiting = () => {
        cancel()
        connection.off('close', askNext)
      }
      const divert = (update: Uint8Array): void => {
        inspect(update)
        if (connection.peerAccess === 'write') deliver(update)
      }
      source.questions.ask({ stateVector, divert })
    }
    askNext()
  }

  /** The peer likeliest to have everything. Never a reader, whose answer could carry edits of its own. */
  #nextSource(asked: ReadonlySet<Link | undefined>): PairLink | undefined {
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
