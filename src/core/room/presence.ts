import { encodeUtf8 } from 'lib0/string'
import { SyncError } from '../../base/errors.js'
import { GONE, type PresenceEntry } from '../../protocol/messages.js'
import type { Connection } from '../connection.js'
import { enforce } from '../limits.js'
import type { Room } from './room.js'

/** Every Yjs provider drops presence that has not been renewed for this long. */
export const PRESENCE_LIFETIME_MS = 30_000
/** A client must always be able to outbid a claim about it. */
const MAX_CLOCK = 2 ** 48
const CROWD_FACTOR = 10

export interface KnownPresence extends PresenceEntry {
  /** Who told us first. Stock clients send others' entries back, but never first. */
  owner: Connection | undefined
  heardAt: number
}

/** Who is in a document. States stay JSON text, and one shared tick expires them: no timer per document. */
export class Presence {
  readonly known = new Map<number, KnownPresence>()
  /** Those who lately left count too, since they are remembered. */
  readonly #owned = new WeakMap<Connection, Set<number>>()
  readonly #room: Room

  constructor(room: Room) {
    this.#room = room
  }

  /** Those who are here, and if asked those who lately left. */
  list(withGone = false): PresenceEntry[] {
    return [...this.known.values()].filter(({ state }) => withGone || state !== GONE)
  }

  receive(entries: readonly PresenceEntry[], source: Connection): void {
    const { limits } = this.#room.ctx
    const owned = this.#owned.get(source)
    let count = owned?.size ?? 0
    // All are checked before any is taken: a stock client throws on a state that is not JSON.
    const news = entries.filter((entry) => {
      if (!this.#isNews(entry, source)) return false
      const bytes = sizeOf(entry.state, limits.maxPresenceBytes)
      if (entry.state !== GONE && !owned?.has(entry.clientId)) count++
      // A server speaks for all its clients, and none of them may cost the others their connection.
      if (source.role === 'dialled' || source.isBroadcast) {
        const isNew = !owned?.has(entry.clientId)
        return (
          bytes <= limits.maxPresenceBytes && !(isNew && count > limits.maxPresenceEntries * CROWD_FACTOR)
        )
      }
      enforce(limits, 'maxPresenceBytes', bytes)
      enforce(limits, 'maxPresenceEntries', count)
      return true
    })
    const others = news.map(checked).filter((entry) => !this.#room.opened?.local.contest(entry))
    this.set(others, source)
  }

  /** Records entries and passes them on. With no source they are local. */
  set(entries: readonly PresenceEntry[], source?: Connection): void {
    if (!entries.length) return
    const heardAt = this.#room.ctx.clock.now()
    for (const { clientId, clock, state } of entries) {
      const previous = this.known.get(clientId)?.owner
      if (previous) this.#owned.get(previous)?.delete(clientId)
      if (source) this.#owned.set(source, (this.#owned.get(source) ?? new Set()).add(clientId))
      const entry = { clientId, clock, state, owner: source, heardAt }
      this.known.set(clientId, entry)
      this.#room.fanout.addPresence(entry)
    }
    this.#room.opened?.local.show(entries, source)
  }

  /** Removes the clients that were reached through a link which has gone. */
  dropFrom(source: Connection): void {
    this.remove([...(this.#owned.get(source) ?? [])], source)
  }

  /** At the same clock, as stock servers do, so that the client's next entry outbids it. */
  remove(clientIds: readonly number[], source?: Connection): void {
    const entries = clientIds.flatMap((clientId) => this.known.get(clientId) ?? [])
    this.set(
      entries.filter(({ state }) => state !== GONE).map((entry) => ({ ...entry, state: GONE })),
      source,
    )
  }

  expire(now: number): void {
    for (const { clientId, state, heardAt, owner } of this.known.values()) {
      if (now - heardAt < PRESENCE_LIFETIME_MS) continue
      if (owner) this.#owned.get(owner)?.delete(clientId)
      if (state === GONE) this.known.delete(clientId)
      else this.remove([clientId])
    }
  }

  #isNews({ clientId, clock, state }: PresenceEntry, source: Connection): boolean {
    const known = this.known.get(clientId)
    if (clock > MAX_CLOCK) return false
    if (!known) return clock > 0 && state !== GONE
    if (clock !== known.clock) return clock > known.clock
    // At the same clock, only the path that an entry came by can take it away or bring it back. Anyone
    // else has merely lost their own path, or echoes late; and in a ring such news would circle for ever.
    const isOwner = known.owner === source
    // A broadcast medium cannot see a member go, and what a peer greets us with is no echo.
    if (state === GONE) return known.state !== GONE && (isOwner || (known.owner?.isBroadcast ?? true))
    return known.state === GONE && (isOwner ? !source.isBroadcast : !source.synced)
  }
}

/** A character takes at most three bytes, so most states need no exact count. */
const sizeOf = (state: string, limit: number): number =>
  (state.length * 3 > limit ? encodeUtf8(state) : state).length

function checked(entry: PresenceEntry): PresenceEntry {
  try {
    return JSON.parse(entry.state) === null ? { ...entry, state: GONE } : entry
  } catch {
    throw new SyncError('invalid-frame', 'A presence state is not JSON; check its sender')
  }
}
