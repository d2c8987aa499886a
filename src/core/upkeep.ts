import type { Connection } from './connection.js'
import type { Context } from './context.js'
import type { Room } from './room/room.js'

/** How long a live document that nobody needs stays live. */
const IDLE_MS = 10_000
/** A document that wakes again within this time may be in real use. */
const RETURN_MS = 30_000
/** It is if someone edits it, or if it has had to wake this often. */
const MAX_WAKES = 4

/** One timer for everything periodic in a context, and the choice of which documents stay live. */
export class Upkeep {
  readonly #ctx: Context
  readonly #active = new Set<Room>()
  /**
   * The one document that is live after a passing need, such as an upload or a join. More would outlive
   * the young heap, and a process does not give back its peak memory.
   */
  #guest: Room | undefined
  readonly #wakes = new WeakMap<Room, { count: number; at: number }>()
  readonly #refreshed = new WeakMap<Connection, { at: number; jitter: number }>()
  #dueAt = Infinity
  #cancel: (() => void) | undefined

  constructor(ctx: Context) {
    this.#ctx = ctx
  }

  watch(room: Room): void {
    this.#active.add(room)
    if (!this.#cancel) this.#schedule()
  }

  forget(room: Room): void {
    this.#active.delete(room)
    if (this.#guest === room) this.#guest = undefined
    if (!this.#active.size) this.#stop()
  }

  /** A document in real use stays live until it is idle. Any other takes the place of the last. */
  woke(room: Room, isEdited: boolean): void {
    if (!this.#ctx.holds(room)) return
    this.watch(room)
    const at = this.#ctx.clock.now()
    const last = this.#wakes.get(room)
    const count = last && at - last.at < RETURN_MS ? last.count + 1 : 1
    this.#wakes.set(room, { count, at })
    const guest = this.#guest
    if (guest === room) this.#guest = undefined
    if (count >= (isEdited ? 2 : MAX_WAKES)) return
    this.#guest = room
    if (guest !== room) guest?.guard(() => guest.replica.sleep())
  }

  /** A background tab's timers fire once a minute, but its messages arrive at once: they drive the tick. */
  tickIfLate(now: number): void {
    if (now > this.#dueAt + this.#ctx.timing.tickMs) this.#tick()
  }

  #tick(): void {
    const now = this.#ctx.clock.now()
    this.#schedule()
    for (const room of this.#active) room.guard(() => this.#tend(room, now))
  }

  #tend(room: Room, now: number): void {
    const { replica, presence, opened, connections } = room
    replica.mend()
    opened?.local.renew(now)
    presence.expire(now)
    for (const connection of connections) {
      connection.tick(now)
      if (connection.isCluster) this.#refreshIfDue(connection, now)
    }
    if (replica.canSleep && now - replica.usedAt >= IDLE_MS) replica.sleep()
    if (!connections.size && !replica.canSleep) {
      if (!opened) presence.known.clear()
      this.forget(room)
    }
  }

  /** A server may store an edit and go away unheard. While the medium is up that is rare, so reads are too. */
  #refreshIfDue(connection: Connection, now: number): void {
    const { clock, limits } = this.#ctx
    const last = this.#refreshed.get(connection)
    const periodMs = limits.timeoutMs * (connection.synced ? 10 : 1)
    if (last && now - last.at < periodMs * last.jitter) return
    this.#refreshed.set(connection, { at: now, jitter: 1 - clock.random() / 2 })
    if (last) void connection.room.refresh(connection)
  }

  #schedule(): void {
    const { clock, timing } = this.#ctx
    this.#stop()
    this.#dueAt = clock.now() + timing.tickMs
    this.#cancel = clock.after(timing.tickMs, () => this.#tick(), true)
  }

  #stop(): void {
    this.#cancel?.()
    this.#cancel = undefined
    this.#dueAt = Infinity
  }
}
