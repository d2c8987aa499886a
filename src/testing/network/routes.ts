import { atLeast, describe, SyncError } from '../../base/errors.js'
import type { Engine, WireFilter } from './engine.js'
import { Host } from './host.js'
import { HEALTHY, type Conditions, type SentMessage, type Wire } from './wire.js'

/**
 * Some of a network's traffic, and the ways to disturb it. A network, a link and a broadcast medium are
 * each one, and `from` and `to` narrow it: `link.from(alice).delay(50).drop(0.1)`. A setting also holds
 * for routes that are added later.
 */
export class Routes {
  /** @internal */ protected readonly engine: Engine
  readonly #includes: WireFilter

  /** @internal With no filter, these are the wires of the medium that extends this class. */
  constructor(engine: Engine, includes?: WireFilter) {
    this.engine = engine
    this.#includes = includes ?? (({ medium }) => medium === this)
  }

  /** The messages sent so far, oldest first, without the heartbeats. */
  get messages(): SentMessage[] {
    return [...this.engine.log].filter(([, wire]) => this.#includes(wire)).map(([message]) => message)
  }

  /** How many heartbeats have been sent: keep-alives, receipts, and renewals of unchanged presence. */
  get heartbeats(): number {
    return this.#wires.reduce((sum, { heartbeats }) => sum + heartbeats, 0)
  }

  /** Only what these hosts send. */
  from(...hosts: Host[]): Routes {
    this.checkHosts(hosts)
    return new Routes(this.engine, (wire) => this.#includes(wire) && hosts.some((host) => host === wire.from))
  }

  /** Only what is sent to these hosts. */
  to(...hosts: Host[]): Routes {
    this.checkHosts(hosts)
    return new Routes(this.engine, (wire) => this.#includes(wire) && hosts.some((host) => host === wire.to))
  }

  /** Makes each frame take this long, or a random time up to `maxMs`. Order is kept. Default 1 to 10. */
  delay(ms: number, maxMs = ms): this {
    if (maxMs === Infinity) throw new SyncError('invalid-argument', 'A delay must be finite; use hold()')
    return this.#change({ minDelayMs: atLeast(0, 'ms', ms), maxDelayMs: atLeast(ms, 'maxMs', maxMs) })
  }

  /** Lets each route carry only so much, over all its documents. A frame arrives with its last byte. */
  bandwidth(bytesPerSecond: number): this {
    return this.#change({ bytesPerSecond: atLeast(1, 'bytesPerSecond', bytesPerSecond) })
  }

  /** Silently loses this share of frames, from 0 to 1: by default all of them. */
  drop(rate = 1): this {
    return this.#change({ dropRate: checkRate(rate) })
  }

  /** Silently loses the next messages. Heartbeats do not count. */
  dropNext(count = 1): this {
    return this.#change({ losses: { left: Math.floor(atLeast(0, 'count', count)) } })
  }

  /** Delivers this share of frames twice, from 0 to 1: by default all of them. */
  duplicate(rate = 1): this {
    return this.#change({ duplicateRate: checkRate(rate) })
  }

  /** Keeps frames back until `step` or `release`. */
  hold(): this {
    return this.#change({ isHeld: true })
  }

  /** Lets held frames go on. */
  release(): this {
    return this.#change({ isHeld: false })
  }

  /** Delivers the oldest held message, lets the network react, and returns that message if there was one. */
  async step(): Promise<SentMessage | undefined> {
    await this.engine.drain()
    const held = this.#wires.filter(({ conditions }) => conditions.isHeld)
    const next = new Map(held.map((wire) => [wire.nextMessage, wire]))
    const oldest = [...this.engine.log.keys()].find((message) => next.has(message))
    if (!oldest) return undefined
    next.get(oldest)?.step()
    await this.engine.drain()
    return oldest
  }

  /**
   * Breaks the routes until `heal`, and loses what is on them. Both ends of a link notice at once, and
   * dial in vain. On a broadcast medium nobody is told.
   */
  cut(): this {
    return this.#change({ isCut: true })
  }

  /** Ends every cut, partition, hold, loss and duplication here. Delays and bandwidths stay. */
  heal(): this {
    return this.#change(HEALTHY)
  }

  /** Empties `messages`, and sets `heartbeats` to 0, to count from here. Messages in flight stay. */
  resetCounts(): this {
    const { log } = this.engine
    for (const [message, wire] of log) {
      if (this.#includes(wire) && message.fate !== 'in-flight') log.delete(message)
    }
    for (const wire of this.#wires) wire.heartbeats = 0
    return this
  }

  /** @internal */
  protected checkHosts(hosts: readonly Host[]): void {
    if (hosts.every((host) => host instanceof Host && host.engine === this.engine)) return
    throw new SyncError('invalid-argument', "Expected a host from this network's peer() or server()")
  }

  get #wires(): Wire[] {
    return this.engine.wires.filter(this.#includes)
  }

  #change(conditions: Partial<Conditions>): this {
    this.engine.change(this.#includes, conditions)
    return this
  }
}

function checkRate(rate: number): number {
  if (atLeast(0, 'A rate', rate) <= 1) return rate
  throw new SyncError('invalid-argument', `A rate is from 0 to 1, such as 0.1 for 10%; got ${describe(rate)}`)
}
