import { ignore } from '../base/promises.js'
import type { Path } from '../presence/path.js'
import { PRESENCE_LIFETIME_MS, type Presence } from '../presence/presence.js'
import { GONE } from '../protocol/messages.js'
import type { Member } from '../room/member.js'
import type { KeptEntry } from './attachment.js'

/** A member of a room that only listens. It tells `keep` of each link whose clients' presence has changed. */
export function presenceWatcher(
  presence: Presence,
  keep: (owner: Path, entries: KeptEntry[]) => void,
): Member {
  const entriesOf = (owner: Path): KeptEntry[] =>
    presence
      .list()
      .filter((entry) => entry.owner === owner)
      .map(({ clientId, clock, state, heardAt }) => ({ clientId, clock, state, heardAt }))
  return {
    origin: undefined,
    identity: undefined,
    socket: presence,
    isTrusted: false,
    isBroadcast: false,
    isGreeting: false,
    isQuiet: false,
    isPaced: true,
    echoes: false,
    retract: ignore,
    forward(_, news) {
      if (!news) return
      const owners = new Set(news.entries.map(({ clientId }) => presence.known.get(clientId)?.owner))
      for (const owner of owners) if (owner) keep(owner, entriesOf(owner))
    },
  }
}

/** Puts a link's entries back as they were. They have been through the `presence` hook already. */
export function restorePresence(
  presence: Presence,
  link: Path,
  entries: KeptEntry[],
  isQuiet: boolean,
): void {
  const now = Date.now()
  for (const entry of entries) {
    // A client that came back on a new socket may still have its old one.
    if (entry.clock <= (presence.known.get(entry.clientId)?.clock ?? 0)) continue
    // A quiet client's entry may be due for renewal, but is never too old.
    const heardAt = isQuiet ? Math.max(entry.heardAt, now - PRESENCE_LIFETIME_MS / 2) : entry.heardAt
    presence.set([now - heardAt < PRESENCE_LIFETIME_MS ? entry : { ...entry, state: GONE }], link)
    const known = presence.known.get(entry.clientId)
    if (known) known.heardAt = heardAt
  }
}

/** Renews quiet clients' entries, for a stock client that would drop them before it next wakes the object. */
export function renewAhead(presence: Presence): void {
  const dueAt = Date.now() - PRESENCE_LIFETIME_MS / 3
  for (const entry of presence.known.values()) {
    const { owner, state, clock, heardAt } = entry
    if (owner?.isQuiet && state !== GONE && heardAt < dueAt)
      presence.set([{ ...entry, clock: clock + 1 }], owner)
  }
}
