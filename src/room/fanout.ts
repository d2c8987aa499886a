import type { Clock } from '../base/clock.js'
import type { KnownEntry, Path } from '../presence/path.js'
import { encode } from '../protocol/codec.js'
import { mergeSmall } from '../updates/merge.js'
import type { Member, OutgoingUpdate, Pace, Position } from './member.js'

interface Owned {
  owner: Path | undefined
}

const MIN_STREAK = 16
const MAX_LULL_MS = 4
const NOTHING: readonly OutgoingUpdate[] = []

/** Gathers a room's news, and passes it on to all members at once. */
export class Fanout implements Position {
  readonly members = new Set<Member>()
  version = 0
  edits = 0
  /** How far the room had come at the last flush. */
  flushed: Position = { version: 0, edits: 0 }
  readonly #clock: Clock
  readonly #pace: Pace | undefined
  readonly #guard: (action: () => void) => void
  readonly #presence = new Map<number, KnownEntry>()
  #updates: (Owned & { update: Uint8Array })[] = []
  #lastSender: Member | undefined
  #versionBeforeSender = 0
  #isScheduled = false
  #flushedAt = -Infinity
  /** How many flushes in a row were followed by more news at once. */
  #streak = 0

  constructor(clock: Clock, pace: Pace | undefined, guard: (action: () => void) => void) {
    this.#clock = clock
    this.#pace = pace
    this.#guard = guard
  }

  /** Unset unless the room has a server's clients. Others may be a background tab, whose timers are late. */
  get pace(): Pace | undefined {
    for (const { isPaced } of this.members) if (isPaced) return this.#pace
    return undefined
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
      mergeSmall(items.map(({ update }) => update)).map((update) => ({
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
    this.pace?.endRound(members.size)
    this.#flushedAt = this.#clock.now()
  }

  #schedule(): void {
    if (this.#isScheduled) return
    this.#isScheduled = true
    // The second step lets the members that waited out the same rest add their part first.
    void (this.pace?.rest?.then() ?? this.#lull()).then(() => this.#guard(() => this.flush()))
  }

  /** While a program edits in every turn of the event loop, waits until it stops or a few ms have passed. */
  async #lull(): Promise<void> {
    const clock = this.#clock
    const startedAt = clock.now()
    const gapMs = startedAt - this.#flushedAt
    // No gap at all means that a test has stopped time.
    this.#streak = gapMs > 0 && gapMs < 1 && !this.pace ? this.#streak + 1 : 0
    if (this.#streak < MIN_STREAK || !clock.nextTurn) return
    for (let { edits } = this.flushed; edits < this.edits && clock.now() - startedAt < MAX_LULL_MS;) {
      edits = this.edits
      await clock.nextTurn().then(clock.nextTurn)
    }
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
