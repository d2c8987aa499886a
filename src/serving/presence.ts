import type { KnownEntry, OwnedEntry, Path } from '../presence/path.js'
import { Presence, PRESENCE_LIFETIME_MS, sizeOf } from '../presence/presence.js'
import { GONE, type PresenceEntry } from '../protocol/messages.js'
import { Budget } from './budget.js'

/** Gives the state to keep in place of a client's own, or `GONE` for none. */
export type Rewrite = (entry: PresenceEntry, from: Path) => string

/** Presence among strangers: each entry has an owner, all keep to budgets, and quiet clients are renewed. */
export class ServingPresence extends Presence {
  rewrite: Rewrite | undefined
  readonly #budget = new Budget()

  override receive(entries: readonly OwnedEntry[], from: Path): void {
    super.receive(
      from.isQuiet && !from.isTrusted ? entries.map((entry) => this.#outbid(entry, from)) : entries,
      from,
    )
  }

  /** Others would drop a quiet client's entry, so it is renewed in the client's place. */
  override expire(now: number): void {
    for (const entry of this.known.values()) {
      const { owner, state, clock, heardAt } = entry
      if (!owner?.isQuiet || owner.isTrusted || state === GONE) continue
      if (now - heardAt >= PRESENCE_LIFETIME_MS / 2) this.set([{ ...entry, clock: clock + 1 }], owner)
    }
    super.expire(now)
  }

  protected override count(entry: KnownEntry, sign: 1 | -1): void {
    this.#budget.count(entry, sign)
  }

  protected override countOf(path: Path): number {
    return this.#budget.shares.get(path)?.clientIds.size ?? 0
  }

  protected override isNews(entry: PresenceEntry, from: Path): boolean {
    const { owner, identity = from.identity }: Partial<KnownEntry> = this.known.get(entry.clientId) ?? {}
    return (identity === from.identity || owner === from || from.isTrusted) && super.isNews(entry, from)
  }

  protected override take(entry: OwnedEntry, from: Path): KnownEntry | undefined {
    const { rewrite } = this
    return super.take(
      rewrite && entry.state !== GONE ? { ...entry, state: rewrite(entry, from) } : entry,
      from,
    )
  }

  /** Records nothing if there is no room for it. */
  protected override record(entry: OwnedEntry, owner?: Path, spares?: Path[]): KnownEntry | undefined {
    const { clientId, clock, state } = entry
    const bytes = state === GONE ? 0 : sizeOf(state)
    if (owner && !this.#makeRoom(owner, bytes - (this.known.get(clientId)?.bytes ?? 0))) return undefined
    return super.record(
      { clientId, clock, state, bytes, identity: owner?.identity ?? entry.identity },
      owner,
      spares,
    )
  }

  /** Renewals made in a quiet client's place may have run ahead of its own clock. */
  #outbid(entry: OwnedEntry, from: Path): OwnedEntry {
    const known = this.known.get(entry.clientId)
    const isOvertaken = known?.owner === from && known.state !== entry.state
    return isOvertaken ? { ...entry, clock: Math.max(entry.clock, known.clock + 1) } : entry
  }

  /** In a full room, whoever has the most gives way, so that nobody can crowd the others out. */
  #makeRoom(path: Path, bytes: number): boolean {
    const budget = this.#budget
    const { maxPresenceBytesPerSocket, maxPresenceBytesPerRoom, maxBufferedBytes } = this.env.limits
    if (bytes <= 0) return true
    if (!path.isTrusted && budget.bytesOfSocket(path) + bytes > maxPresenceBytesPerSocket) return false
    while (budget.bytes + bytes > Math.min(maxPresenceBytesPerRoom, maxBufferedBytes / 2)) {
      const [largest] = [...budget.shares.values()].sort((a, b) => b.bytes - a.bytes)
      if (!largest || largest.bytes <= (budget.shares.get(path)?.bytes ?? 0) + bytes) return false
      const entries = [...largest.clientIds].map((clientId) => this.known.get(clientId) as KnownEntry)
      this.remove(entries.reduce((a, b) => ((b.bytes ?? 0) > (a.bytes ?? 0) ? b : a)))
    }
    return true
  }
}
