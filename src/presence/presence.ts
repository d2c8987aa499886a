import { encodeUtf8 } from 'lib0/string'
import type { Env } from '../base/env.js'
import { SyncError } from '../base/errors.js'
import { enforce } from '../base/limits.js'
import { GONE, type PresenceEntry } from '../protocol/messages.js'
import { Budget } from './budget.js'
import type { KnownEntry, OwnedEntry, Path } from './path.js'

/** Every Yjs provider drops presence that has not been renewed for this long. */
export const PRESENCE_LIFETIME_MS = 30_000
/** A client must always be able to outbid a claim about it. */
const MAX_CLOCK = 2 ** 48
const CROWD_FACTOR = 10

/** Local code that takes part in a room's presence. */
export interface Viewer {
  /** The local client's entry, if it has one. */
  readonly own: PresenceEntry | undefined
  /** Sends the local state with a higher clock: peers that saw this client leave ignore the old one. */
  announce(): void
  /** Whether an entry is about the local client, which alone may speak for itself. */
  contest(entry: PresenceEntry): boolean
  /** Keeps an entry from being dropped for its age. */
  keep(entry: PresenceEntry): void
  show(entries: readonly PresenceEntry[], from?: Path): void
}

/** Gives the state to keep in place of a client's own, or `GONE` for none. */
export type Rewrite = (entry: PresenceEntry, from: Path) => string

/** Who is here. States stay JSON text. */
export class Presence {
  readonly known = new Map<number, KnownEntry>()
  viewer: Viewer | undefined
  readonly #budget = new Budget()
  readonly #env: Env
  readonly #onNews: (entry: KnownEntry) => void
  readonly #rewrite: Rewrite | undefined

  constructor(env: Env, onNews: (entry: KnownEntry) => void, rewrite?: Rewrite) {
    this.#env = env
    this.#onNews = onNews
    this.#rewrite = rewrite
  }

  /** Those who are here, and if asked those who lately left. */
  list(withGone = false): KnownEntry[] {
    return [...this.known.values()].filter(({ state }) => withGone || state !== GONE)
  }

  /** Throws, having taken nothing, if an entry is not JSON or a client is over a limit. */
  receive(entries: readonly OwnedEntry[], from: Path): void {
    const { limits } = this.#env
    const owned = this.#budget.shares.get(from)?.clientIds
    let count = owned?.size ?? 0
    const news = entries
      .map((entry) => this.#outbid(entry, from))
      .filter((entry) => {
        if (!this.#isNews(entry, from)) return false
        const isNew = entry.state !== GONE && !owned?.has(entry.clientId)
        const bytes = sizeOf(entry.state)
        if (isNew) count++
        // None of the many that it speaks for may cost the others their connection.
        if (from.isTrusted) {
          return (
            bytes <= limits.maxPresenceBytes && !(isNew && count > limits.maxPresenceEntries * CROWD_FACTOR)
          )
        }
        enforce(limits, 'maxPresenceBytes', bytes)
        enforce(limits, 'maxPresenceEntries', count)
        return true
      })
    const taken: PresenceEntry[] = []
    for (let entry of news.map(checked)) {
      if (this.viewer?.contest(entry)) continue
      if (this.#rewrite && entry.state !== GONE) entry = { ...entry, state: this.#rewrite(entry, from) }
      if (this.#record(entry, from)) taken.push(entry)
    }
    this.viewer?.show(taken, from)
  }

  /** Records entries and passes them on. With no path they are local. */
  set(entries: readonly OwnedEntry[], from?: Path): void {
    for (const entry of entries) this.#record(entry, from)
    this.viewer?.show(entries, from)
  }

  /** A path has gone, and with it the clients that no other reaches. */
  drop(path: Path): void {
    for (const entry of this.list()) this.#lose(entry, path)
  }

  expire(now: number): void {
    for (const entry of this.known.values()) {
      const { owner, state, clock, heardAt } = entry
      if (owner?.isQuiet && state !== GONE) {
        // Others would drop it, so a server renews it in its client's place.
        if (owner.isTrusted) this.viewer?.keep(entry)
        else if (now - heardAt >= PRESENCE_LIFETIME_MS / 2) this.set([{ ...entry, clock: clock + 1 }], owner)
        continue
      }
      if (now - heardAt < PRESENCE_LIFETIME_MS) continue
      if (entry.state !== GONE) this.#remove(entry)
      else if (this.known.delete(entry.clientId)) this.#budget.count(entry, -1)
    }
  }

  /** Renewals made in a quiet client's place may have run ahead of its own clock. */
  #outbid(entry: OwnedEntry, from: Path): OwnedEntry {
    const known = this.known.get(entry.clientId)
    const isOvertaken =
      from.isQuiet && !from.isTrusted && known?.owner === from && known.state !== entry.state
    return isOvertaken ? { ...entry, clock: Math.max(entry.clock, known.clock + 1) } : entry
  }

  /** At the same clock, as stock servers do, so that the client's next entry outbids it. */
  #remove(entry: KnownEntry, from?: Path): void {
    this.set([{ ...entry, state: GONE }], from)
  }

  /** An entry at a clock that is known changes only which paths lead to its client. That is done here. */
  #isNews({ clientId, clock, state }: PresenceEntry, from: Path): boolean {
    const known = this.known.get(clientId)
    if (clock > MAX_CLOCK) return false
    if (!known) return clock > 0 && state !== GONE
    const { owner, identity = from.identity } = known
    if (identity !== from.identity && owner !== from && !from.isTrusted) return false
    if (clock !== known.clock) return clock > known.clock
    // Anyone else echoes late, and in a ring such news would circle for ever.
    if (known.state === GONE) return state !== GONE && (owner === from ? !from.isBroadcast : from.isGreeting)
    if (state !== GONE) this.#addPath(known, from)
    // A broadcast medium cannot see a member go, so anyone else's word for it is taken.
    else if (!owner || (owner.isBroadcast && owner !== from && (from.isTrusted || !from.echoes))) return true
    else this.#lose(known, from, true)
    return false
  }

  #addPath(known: KnownEntry, path: Path): void {
    const { owner, spares = [] } = known
    if (!owner || owner === path || spares.includes(path) || (path.echoes && !path.isTrusted)) return
    // A server knows better than other tabs. Those are told, so that they can turn to us in turn.
    if (owner.isBroadcast && path.isTrusted && !path.isBroadcast) this.#record(known, path, [owner])
    else known.spares = [...spares, path]
  }

  /** With `isTold`, the path is still up, and says that the client has gone. */
  #lose(known: KnownEntry, path: Path, isTold = false): void {
    const spares = (known.spares = known.spares?.filter((spare) => spare !== path))
    if (known.owner !== path) return
    // A server's report may only have been our own, sent back.
    const next = spares?.find(({ isTrusted, isBroadcast }) => isBroadcast || !(isTold && isTrusted))
    if (!next) return this.#remove(known, path)
    this.#budget.count(known, -1)
    known.owner = next
    this.#budget.count(known, 1)
    // Or two that lost their paths at once would each count on the other.
    if (next.isBroadcast || !next.echoes) next.retract({ ...known, state: GONE })
  }

  /** Returns false if there is no room for it. */
  #record({ clientId, clock, state, identity }: OwnedEntry, owner?: Path, spares?: Path[]): boolean {
    const before = this.known.get(clientId)
    const bytes = state === GONE ? 0 : sizeOf(state)
    if (owner && !this.#makeRoom(owner, bytes - (before?.bytes ?? 0))) return false
    const heardAt = this.#env.clock.now()
    const isRenewal =
      state === before?.state &&
      clock === before.clock + 1 &&
      heardAt - before.heardAt > PRESENCE_LIFETIME_MS / 3
    const entry = {
      clientId,
      clock,
      state,
      identity: owner?.identity ?? identity,
      isRenewal,
      owner,
      spares,
      bytes,
      heardAt,
    }
    const replaced = this.known.get(clientId)
    if (replaced) this.#budget.count(replaced, -1)
    this.#budget.count(entry, 1)
    this.known.set(clientId, entry)
    this.#onNews(entry)
    return true
  }

  /** In a full room, whoever has the most gives way, so that nobody can crowd the others out. */
  #makeRoom(path: Path, bytes: number): boolean {
    const budget = this.#budget
    const { maxPresenceBytesPerSocket, maxPresenceBytesPerRoom, maxBufferedBytes } = this.#env.limits
    if (bytes <= 0) return true
    if (!path.isTrusted && budget.bytesOfSocket(path) + bytes > maxPresenceBytesPerSocket) return false
    while (budget.bytes + bytes > Math.min(maxPresenceBytesPerRoom, maxBufferedBytes / 2)) {
      const [largest] = [...budget.shares.values()].sort((a, b) => b.bytes - a.bytes)
      if (!largest || largest.bytes <= (budget.shares.get(path)?.bytes ?? 0) + bytes) return false
      const entries = [...largest.clientIds].map((clientId) => this.known.get(clientId) as KnownEntry)
      this.#remove(entries.reduce((a, b) => (b.bytes > a.bytes ? b : a)))
    }
    return true
  }
}

const sizeOf = (state: string): number => (/^[ -~]*$/.test(state) ? state : encodeUtf8(state)).length

/** A stock client throws on a state that is not JSON. */
function checked(entry: OwnedEntry): OwnedEntry {
  try {
    return JSON.parse(entry.state) === null ? { ...entry, state: GONE } : entry
  } catch {
    throw new SyncError('invalid-frame', 'A presence state is not JSON; check its sender')
  }
}
