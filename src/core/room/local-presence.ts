import { applyAwarenessUpdate, removeAwarenessStates, type Awareness } from 'y-protocols/awareness'
import { onPage } from '../../base/page.js'
import { encodePresence } from '../../protocol/codec.js'
import { GONE, type PresenceEntry } from '../../protocol/messages.js'
import type { Connection } from '../connection.js'
import { PRESENCE_LIFETIME_MS } from './presence.js'
import type { Room } from './room.js'

type AwarenessChange = Record<'added' | 'updated' | 'removed', number[]>

/** Keeps the `Awareness` that user code holds in step with the room's presence, both ways. */
export class LocalPresence {
  readonly #room: Room
  readonly #awareness: Awareness
  readonly #id: number
  readonly #unwatchPage: () => void

  constructor(room: Room, awareness: Awareness) {
    this.#room = room
    this.#awareness = awareness
    this.#id = awareness.clientID
    this.show(room.presence.list())
    awareness.on('update', this.#onUpdate)
    // Other tabs cannot see this one close.
    this.#unwatchPage = onPage('pagehide', this.#leave)
    this.announce()
  }

  /** Sends the local state with a higher clock: peers that saw this client leave ignore the old one. */
  announce(): void {
    const state = this.#awareness.getLocalState()
    // Clock 0 is the `{}` that nobody has set. A server that opens a document stays unseen.
    if (state && this.#clock) this.#room.guard(() => this.#awareness.setLocalState(state))
  }

  /** Whether an entry is about this client, which alone may speak for itself. */
  contest({ clientId, clock, state }: PresenceEntry): boolean {
    if (clientId !== this.#id) return false
    if (this.#clock) this.#clock = clock
    if (state === GONE) this.announce()
    return true
  }

  show(entries: readonly PresenceEntry[], source?: Connection): void {
    const { meta, states } = this.#awareness
    const others = entries.filter(({ clientId }) => clientId !== this.#id)
    if (!others.length) return
    // Awareness would refuse a client that returns with the clock it left with.
    for (const { clientId } of others) if (!states.has(clientId)) meta.delete(clientId)
    const origin = source?.origin ?? this.#room.ctx
    this.#room.guard(() => applyAwarenessUpdate(this.#awareness, encodePresence(others), origin))
  }

  renew(now: number): void {
    const known = this.#room.presence.known.get(this.#id)
    if (!known || known.state === GONE || now - known.heardAt >= PRESENCE_LIFETIME_MS / 2) this.announce()
  }

  detach(): void {
    this.#awareness.off('update', this.#onUpdate)
    this.#unwatchPage()
    this.#leave()
    const others = [...this.#room.presence.known.keys()].filter((clientId) => clientId !== this.#id)
    this.#room.guard(() => removeAwarenessStates(this.#awareness, others, this.#room.ctx))
  }

  get #clock(): number {
    return this.#awareness.meta.get(this.#id)?.clock ?? 0
  }

  set #clock(least: number) {
    const meta = this.#awareness.meta.get(this.#id)
    if (meta) meta.clock = Math.max(meta.clock, least)
  }

  readonly #leave = (): void => this.#room.presence.remove([this.#id])

  /** Another provider may share the `Awareness`, so any client in it can be news. */
  readonly #onUpdate = ({ added, updated, removed }: AwarenessChange): void => {
    const { known } = this.#room.presence
    // An earlier Awareness of the same Y.Doc may have left at a higher clock.
    const own = known.get(this.#id)
    if (own?.state === GONE && [...added, ...updated].includes(this.#id)) this.#clock = own.clock + 1

    const entries = [...added, ...updated, ...removed].flatMap((clientId) => {
      const clock = this.#awareness.meta.get(clientId)?.clock ?? 0
      const state = this.#awareness.states.get(clientId)
      const last = known.get(clientId)
      const isNews = state ? clock > (last?.clock ?? 0) : last && last.state !== GONE && clock >= last.clock
      return isNews ? { clientId, clock, state: JSON.stringify(state ?? null) } : []
    })
    this.#room.presence.set(entries)
  }
}
