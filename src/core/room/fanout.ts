import { encode } from '../../protocol/codec.js'
import { mergeSmall } from '../../updates/merge.js'
import type { Connection } from '../connection.js'
import type { Link } from '../link/link.js'
import type { Position } from '../ledger.js'
import type { KnownPresence } from './presence.js'
import type { Room } from './room.js'

/** An update and its frame, encoded once for all the peers that get it. */
export interface Outgoing {
  update: Uint8Array
  frame: Uint8Array
}

interface Owned {
  owner: Connection | undefined
}

/** With fewer links, none of them accepted, this may be a background tab, whose timers are late. */
const MIN_PACED_LINKS = 4
const MIN_STREAK = 16
const MAX_LULL_MS = 4
/** Writes happen later, in the transports, so their cost is estimated. */
const WRITE_COST_MS = 0.015
/** More than this was a passing stall, such as garbage collection, which a rest would only lengthen. */
const MAX_FRAME_COST_MS = 0.15
const NOTHING: readonly Outgoing[] = []

/** Passes a room's news on to its peers, all that has gathered at once. */
export class Fanout {
  /** How far the room had come at the last flush. */
  flushed: Position = { version: 0, edits: 0 }
  readonly #room: Room
  #updates: (Owned & { update: Uint8Array })[] = []
  readonly #presence = new Map<number, KnownPresence>()
  #isScheduled = false
  #workMs = 0
  #flushedAt = -Infinity
  /** How many flushes in a row were followed by more news at once. */
  #streak = 0

  constructor(room: Room) {
    this.#room = room
  }

  /** Set while the context rests. Links wait for it, and then apply all that has arrived in one go. */
  get rest(): Promise<void> | undefined {
    return this.#isPaced ? this.#room.ctx.pacer.rest : undefined
  }

  addUpdate(update: Uint8Array, owner: Connection | undefined): void {
    this.#updates.push({ update, owner })
    this.#schedule()
  }

  /** Only a client's latest entry is sent. */
  addPresence(entry: KnownPresence): void {
    this.#presence.set(entry.clientId, entry)
    this.#schedule()
  }

  addWork(ms: number, frameCount: number): void {
    if (this.#isScheduled) this.#workMs += Math.min(ms, frameCount * MAX_FRAME_COST_MS)
  }

  flush(): void {
    if (!this.#isScheduled) return
    const { links, ctx, version, edits } = this.#room
    const updatesFor = shared(this.#updates, (items) =>
      mergeSmall(items.map(({ update }) => update)).map((update) => ({
        update,
        frame: encode({ type: 'update', update }),
      })),
    )
    const presenceFor = shared([...this.#presence.values()], (entries) =>
      encode({ type: 'presence', entries }),
    )
    this.#updates = []
    this.#presence.clear()
    this.#isScheduled = false
    this.flushed = { version, edits }

    for (const link of links) link.forward(updatesFor(link) ?? NOTHING, presenceFor(link))
    if (this.#isPaced) ctx.pacer.charge(this.#workMs + links.size * WRITE_COST_MS)
    this.#workMs = 0
    this.#flushedAt = ctx.clock.now()
  }

  get #isPaced(): boolean {
    const { links } = this.#room
    if (links.size >= MIN_PACED_LINKS) return true
    for (const { transport } of links) if (transport.role === 'accepted') return true
    return false
  }

  #schedule(): void {
    if (this.#isScheduled) return
    this.#isScheduled = true
    // The second step lets the links that waited out the same rest add their part first.
    void (this.rest?.then() ?? this.#lull()).then(() => this.#room.guard(() => this.flush()))
  }

  /** While a program edits in every turn of the event loop, waits until it stops or a few ms have passed. */
  async #lull(): Promise<void> {
    const { clock } = this.#room.ctx
    const startedAt = clock.now()
    const gapMs = startedAt - this.#flushedAt
    // No gap at all means that a test has stopped time.
    this.#streak = gapMs > 0 && gapMs < 1 && !this.#isPaced ? this.#streak + 1 : 0
    if (this.#streak < MIN_STREAK || !clock.nextTurn) return
    for (let edits = this.flushed.edits; edits < this.#room.edits && clock.now() - startedAt < MAX_LULL_MS;) {
      edits = this.#room.edits
      await clock.nextTurn().then(clock.nextTurn)
    }
  }
}

/**
 * Encodes items once for all links. A peer whose own items are mixed with others' gets those back,
 * which is harmless and saves an encoding for each writer. A broadcast medium never does.
 */
function shared<T extends Owned, R>(items: T[], encodeAll: (items: T[]) => R): (link: Link) => R | undefined {
  const sole = items.every(({ owner }) => owner === items[0]?.owner) ? items[0]?.owner : undefined
  let all: R | undefined
  return ({ connection }) => {
    if (!items.length || connection === sole) return undefined
    if (!connection.isBroadcast) return (all ??= encodeAll(items))
    return encodeAll(items.filter(({ owner }) => owner !== connection))
  }
}
