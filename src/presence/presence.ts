import type { Env } from '../base/env.js'
import { SyncError } from '../base/errors.js'
import { enforce } from '../base/limits.js'
import { encodeUtf8 } from '../base/utf8.js'
import { GONE, type PresenceEntry } from '../protocol/messages.js'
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

/** Who is here. States stay JSON text. */
export class Presence {
  readonly known = new Map<number, KnownEntry>()
  viewer: Viewer | undefined
  protected readonly env: Env
  readonly #onNews: (entry: KnownEntry) => void

  constructor(env: Env, onNews: (entry: KnownEntry) => void) {
    this.env = env
    this.#onNews = onNews
  }

  /** Those who are here, and if asked those who lately left. */
  list(withGone = false): KnownEntry[] {
    return [...this.known.values()].filter(({ state }) => withGone || state !== GONE)
  }

  /** Throws, having taken nothing, if an entry is not JSON or a client is over a limit. */
  receive(entries: readonly OwnedEntry[], from: Path): void {
    const { limits } = this.env
    let count: number | undefined
    const news = entries.filter((entry) => {
      if (!this.isNews(entry, from)) return false
      const isNew = entry.state !== GONE && this.known.get(entry.clientId)?.owner !== from
      const bytes = sizeOf(entry.state)
      const nth = isNew ? (count = (count ?? this.countOf(from)) + 1) : 0
      // None of the many that it speaks for may cost the others their connection.
      if (from.isTrusted)
        return bytes <= limits.maxPresenceBytes && nth <= limits.maxPresenceEntries * CROWD_FACTOR
      enforce(limits, 'maxPresenceBytes', bytes)
      enforce(limits, 'maxPresenceEntries', nth)
      return true
    })
    const taken = news
      .map(checked)
      .map((entry) => !this.viewer?.contest(entry) && this.take(entry, from))
      .filter((entry) => !!entry)
    this.viewer?.show(taken, from)
  }

  /** Records entries and passes them on. With no path they are local. */
  set(entries: readonly OwnedEntry[], from?: Path): void {
    for (const entry of entries) this.record(entry, from)
    this.viewer?.show(entries, from)
  }

  /** A path has gone, and with it the clients that no other reaches. */
  drop(path: Path): void {
    for (const entry of this.list()) this.#lose(entry, path)
  }

  expire(now: number): void {
    for (const entry of this.known.values()) {
      const isHere = entry.state !== GONE
      if (isHere && entry.owner?.isQuiet) this.viewer?.keep(entry)
      else if (now - entry.heardAt < PRESENCE_LIFETIME_MS) continue
      else if (isHere) this.remove(entry)
      else if (this.known.delete(entry.clientId)) this.count?.(entry, -1)
    }
  }

  /** Is told of each entry that comes, with 1, and goes, with -1. */
  protected count?(entry: KnownEntry, sign: 1 | -1): void

  /** Those who lately left count too, since they are remembered. */
  protected countOf(path: Path): number {
    return this.list(true).filter(({ owner }) => owner === path).length
  }

  /** Records what a peer says of a client. */
  protected take(entry: OwnedEntry, from: Path): KnownEntry | undefined {
    return this.record(entry, from)
  }

  /** At the same clock, as stock servers do, so that the client's next entry outbids it. */
  protected remove(entry: KnownEntry, from?: Path): void {
    this.set([{ ...entry, state: GONE }], from)
  }

  /** An entry at a clock that is known changes only which paths lead to its client. That is done here. */
  protected isNews({ clientId, clock, state }: PresenceEntry, from: Path): boolean {
    const known = this.known.get(clientId)
    if (clock > MAX_CLOCK) return false
    if (!known) return clock > 0 && state !== GONE
    const { owner } = known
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
    if (owner.isBroadcast && path.isTrusted && !path.isBroadcast) this.record(known, path, [owner])
    else known.spares = [...spares, path]
  }

  /** With `isTold`, the path is still up, and says that the client has gone. */
  #lose(known: KnownEntry, path: Path, isTold = false): void {
    const spares = (known.spares = known.spares?.filter((spare) => spare !== path))
    if (known.owner !== path) return
    // A server's report may only have been our own, sent back.
    const next = spares?.find(({ isTrusted, isBroadcast }) => isBroadcast || !(isTold && isTrusted))
    // A server that we had told of another way may now be counting on it.
    if (!next && spares && isTold && !path.isBroadcast && path.isTrusted)
      path.retract({ ...known, state: GONE })
    if (!next) return this.remove(known, path)
    this.count?.(known, -1)
    known.owner = next
    this.count?.(known, 1)
    // Or two that lost their paths at once would each count on the other.
    if (next.isBroadcast || !next.echoes) next.retract({ ...known, state: GONE })
  }

  protected record(
    { clientId, clock, state, identity, bytes }: OwnedEntry,
    owner?: Path,
    spares?: Path[],
  ): KnownEntry | undefined {
    const before = this.known.get(clientId)
    const heardAt = this.env.clock.now()
    const isRenewal =
      state === before?.state &&
      clock === before.clock + 1 &&
      heardAt - before.heardAt > PRESENCE_LIFETIME_MS / 3
    const entry = { clientId, clock, state, identity, bytes, isRenewal, owner, spares, heardAt }
    if (before) this.count?.(before, -1)
    this.count?.(entry, 1)
    this.known.set(clientId, entry)
    this.#onNews(entry)
    return entry
  }
}

export const sizeOf = (state: string): number => (/^[ -~]*$/.test(state) ? state : encodeUtf8(state)).length

/** A stock client throws on a state that is not JSON. */
function checked(entry: OwnedEntry): OwnedEntry {
  try {
    return JSON.parse(entry.state) === null ? { ...entry, state: GONE } : entry
  } catch {
    throw new SyncError('invalid-frame', 'A presence state is not JSON; check its sender')
  }
}
