import { SyncError, type SyncErrorCode } from '../../base/errors.js'
import { waitForJobs } from '../../updates/pool/run.js'
import type { Post } from './post.js'
import { seededRandom } from './random.js'
import { nextTurn, VirtualClock } from './virtual-clock.js'
import { Wire, type Conditions, type Endpoint, type SentMessage, type WireEngine } from './wire.js'

export type WireFilter = (wire: Wire) => boolean

/** The default time-out, which is also how long unrenewed presence lasts. */
const LEAST_PATIENCE_MS = 30_000
const MOST_PATIENCE_MS = 600_000
/** The slowest repair, a handshake asked for again and again, waits under three time-outs. */
const PATIENCES_PER_QUIET = 4
/** Longer than a busy room rests between flushes. */
const PAUSE_MS = 100
const MAX_PATIENCES = 200
const MAX_TURNS = 500_000

export const replayHint = (seed: number): string => `Replay it with { seed: ${seed} }.`

/** What the parts of one network share: its time, its wires, and the record of what they carried. */
export class Engine implements WireEngine {
  readonly seed: number
  readonly docId: string
  readonly clock: VirtualClock
  readonly wires: Wire[] = []
  /** In the order of sending. */
  readonly log = new Map<SentMessage, Wire>()
  /** Set while waiting for quiet, which a link that keeps losing its heartbeats would never reach. */
  sparesHeartbeats = false
  /** Kept for wires that are made later. */
  readonly #rules: [WireFilter, Partial<Conditions>][] = []
  #patienceMs = LEAST_PATIENCE_MS

  constructor(seed: number, docId: string) {
    this.seed = seed
    this.docId = docId
    this.clock = new VirtualClock(seededRandom(seed))
  }

  addWire(medium: object, from: Endpoint, to: Endpoint): Wire {
    const wire = new Wire(this, medium, from, to)
    for (const [applies, conditions] of this.#rules) if (applies(wire)) wire.change(conditions)
    this.wires.push(wire)
    return wire
  }

  change(applies: WireFilter, conditions: Partial<Conditions>): void {
    this.#rules.push([applies, conditions])
    for (const wire of this.wires.filter(applies)) wire.change(conditions)
  }

  /** Makes quiet last long enough for a time-out or a reconnect delay of this length. */
  allowFor(ms = 0): void {
    this.#patienceMs = Math.max(this.#patienceMs, Math.min(ms, MOST_PATIENCE_MS))
  }

  record(wire: Wire, { docId, type, frame }: Post): SentMessage {
    const route = { from: wire.from.name, to: wire.to.name }
    const message: SentMessage = {
      atMs: this.clock.now(),
      ...route,
      ...(docId !== this.docId && { docId }),
      type,
      bytes: frame.length,
      fate: 'in-flight',
    }
    this.log.set(message, wire)
    return message
  }

  async advance(ms: number): Promise<void> {
    const end = this.clock.now() + ms
    await this.#run(() => end)
  }

  /** Runs until what is in flight, and the answers to it, have arrived. */
  async drain(): Promise<void> {
    await this.#runUntilQuiet(PAUSE_MS)
  }

  /** Runs until done (true) or quiet (false). Time-outs would end a held link, so with one, quiet is short. */
  settle(isDone?: () => boolean): Promise<boolean> {
    const isHeld = this.wires.some(({ conditions }) => conditions.isHeld)
    return this.#runUntilQuiet(isHeld ? PAUSE_MS : this.#patienceMs * PATIENCES_PER_QUIET, isDone)
  }

  /** Runs until the promise settles. If it waits on the real world, such as a disk, that may outlast quiet. */
  async wait<T>(promise: Promise<T>, onQuiet?: () => void): Promise<T> {
    let isSettled = false
    const finish = (): boolean => (isSettled = true)
    promise.then(finish, finish)
    if (!(await this.settle(() => isSettled))) onQuiet?.()
    return promise
  }

  error(code: SyncErrorCode, message: string): SyncError {
    return new SyncError(code, `${message}\n${replayHint(this.seed)}`, { retryable: false })
  }

  async #runUntilQuiet(silenceMs: number, isDone?: () => boolean): Promise<boolean> {
    const start = this.clock.now()
    const quietAt = (): number => {
      const busyUntil = this.wires.reduce((latest, wire) => Math.max(latest, wire.busyUntil), start)
      if (this.clock.now() - start > this.#patienceMs * MAX_PATIENCES) throw this.#restless(start)
      return busyUntil + silenceMs
    }
    this.sparesHeartbeats = true
    try {
      return await this.#run(quietAt, isDone)
    } finally {
      this.sparesHeartbeats = false
    }
  }

  async #run(end: () => number, isDone?: () => boolean): Promise<boolean> {
    const start = this.clock.now()
    // Turns are counted anew whenever time has moved on a good way: only a storm uses them up.
    for (let turns = 0, since = start; turns < MAX_TURNS; turns++) {
      do await nextTurn()
      while (await waitForJobs())
      if (isDone?.()) return true
      if (!this.clock.tick(end())) return false
      if (this.clock.now() - since > MOST_PATIENCE_MS) [turns, since] = [0, this.clock.now()]
    }
    throw this.#restless(start)
  }

  #restless(start: number): SyncError {
    const seconds = Math.round((this.clock.now() - start) / 1000)
    const latest = [...this.log.keys()].slice(-6).map(({ from, to, type }) => `  ${from} -> ${to}: ${type}`)
    const problem = `The network is still busy after ${seconds} s of virtual time. Do peers answer each other's edits for ever, or does a link lose nearly everything?`
    return this.error('timeout', [problem, 'The latest messages:', ...latest].join('\n'))
  }
}
