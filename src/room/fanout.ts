import type { KnownEntry, Path } from '../presence/path.js'
import { encode } from '../protocol/codec.js'
import { mergeSmall, type Merge } from '../updates/merge.js'
import type { Member, OutgoingUpdate, Position } from './member.js'

interface Owned {
  owner: Path | undefined
}

const NOTHING: readonly OutgoingUpdate[] = []

/** Gathers a room's news, and passes it on to all members at once. */
export class Fanout implements Position {
  readonly members = new Set<Member>()
  version = 0
  edits = 0
  /** How far the room had come at the last flush. */
  flushed: Position = { version: 0, edits: 0 }
  protected readonly merge?: Merge
  readonly #guard: (action: () => void) => void
  readonly #presence = new Map<number, KnownEntry>()
  #updates: (Owned & { update: Uint8Array })[] = []
  #lastSender: Member | undefined
  #versionBeforeSender = 0
  #isScheduled = false

  constructor(guard: (action: () => void) => void) {
    this.#guard = guard
  }

  /** The version of the latest change that this member did not send itself. */
  versionOwedTo(member: Member | undefined): number {
    return member && member === this.#lastSender ? this.#versionBeforeSender : this.version
  }

  addUpdate(update: Uint8Array, sender: Member | undefined, isEdit: boolean): void {
    if (sender !== this.#lastSender) this.#versionBeforeSender = this.version
    this.#lastSender = sender
    this.version++
    if (isEdit) this.edits++
    this.#updates.push({ update, owner: sender })
    this.#schedule()
  }

  /** Only a client's latest entry is sent. */
  addPresence(entry: KnownEntry): void {
    this.#presence.set(entry.clientId, entry)
    this.#schedule()
  }

  flush(): void {
    if (!this.#isScheduled) return
    const { members, version, edits } = this
    const updatesFor = shared(this.#updates, (items) =>
      mergeSmall(
        items.map(({ update }) => update),
        this.merge,
      ).map((update) => ({
        update,
        frame: encode({ type: 'update', update }),
      })),
    )
    const presenceFor = shared([...this.#presence.values()], (entries) => ({
      entries,
      frame: encode({ type: 'presence', entries }),
    }))
    this.#updates = []
    this.#presence.clear()
    this.#isScheduled = false
    this.flushed = { version, edits }

    for (const member of members) member.forward(updatesFor(member) ?? NOTHING, presenceFor(member))
    this.onFlushed?.()
  }

  /** Resolves when it is time to pass on news. By default that is at the end of this turn. */
  protected whenDue?(): Promise<void>
  protected onFlushed?(): void

  #schedule(): void {
    if (this.#isScheduled) return
    this.#isScheduled = true
    void (this.whenDue?.() ?? Promise.resolve()).then(() => this.#guard(() => this.flush()))
  }
}

/**
 * Encodes items once for all members. A server's client whose own items are mixed with others' gets
 * those back, which is harmless and saves an encoding for each writer. Nobody else does.
 */
function shared<T extends Owned, R>(
  items: T[],
  encodeAll: (items: T[]) => R,
): (member: Member) => R | undefined {
  const sole = items.every(({ owner }) => owner === items[0]?.owner) ? items[0]?.owner : undefined
  let all: R | undefined
  return (member) => {
    if (!items.length || member === sole) return undefined
    const others = member.isPaced ? items : items.filter(({ owner }) => owner !== member)
    return others.length < items.length ? encodeAll(others) : (all ??= encodeAll(items))
  }
}
