import type { Connection } from './connection.js'
import type { Context } from './context.js'
import type { Room } from './room/room.js'

/** How long a live document that nobody needs stays live. */
const IDLE_MS = 10_000
/** How many documents stay live after a single need, such as an upload or a join. */
const MAX_GUESTS = 8
/** A document that is needed again this soon after it slept is in real use, and stays live until idle. */
const RETURN_MS = 30_000

/** One timer for everything periodic in a context, and the choice of which documents stay live. */
export class Upkeep {
  readonly #ctx: Context
  readonly #active = new Set<Room>()
  /** Oldest first. A process does not give back its peak memory, so these are kept few. */
  readonly #guests = new Set<Room>()
  readonly #sleptAt = new WeakMap<Room, number>()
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
    this.#guests.delete(room)
    if (!this.#active.size) this.#stop()
  }

  woke(room: Room): void {
    if (!this.#ctx.holds(room)) return
    this.watch(room)
    const now = this.#ctx.clock.now()
    if (now - (this.#sleptAt.get(room) ?? -Infinity) < RETURN_MS) return
    this.#guests.add(room)
    const [oldest] = this.#guests
    if (oldest && this.#guests.size > MAX_GUESTS) this.#sleep(oldest, now)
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
    if (replica.canSleep && now - replica.usedAt >= IDLE_MS) this.#sleep(room, now)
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

  #sleep(room: Room, now: number): void {
    this.#guests.delete(room)
    this.#sleptAt.set(room, now)
    room.guard(() => room.replica.sleep())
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
