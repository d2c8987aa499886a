import { systemClock } from '../../base/clock.js'
import { ignore } from '../../base/promises.js'
import { checkMade, toFactory } from '../../channel/source.js'
import type { Transport, TransportFactory } from '../../channel/transport.js'
import { End } from './end.js'
import { Fault, suggest } from './fault.js'

/** A fresh medium for one check of {@link checkTransport}. */
export interface TransportFixture {
  /** A link's two ends, or two or more members of a broadcast medium. */
  ends: readonly (TransportFactory | Transport)[]
  /** How many sockets, listeners or subscriptions the transports hold now. It must be 0 once they have closed. */
  openResources?: () => number | Promise<number>
  /** Frees what the fixture itself made, such as a server. */
  close?: () => unknown
}

export type Check = (trial: Trial) => Promise<void>

const POLL_MS = 5

export const sleep = (ms: number): Promise<void> => new Promise((resolve) => systemClock.after(ms, resolve))

/** One check's use of a fixture. It bounds every wait, and closes all that was opened. */
export class Trial {
  readonly docId = `check-transport-${Math.random().toString(36).slice(2)}`
  readonly fixture: TransportFixture
  readonly factories: TransportFactory[]
  readonly timeoutMs: number
  readonly maxUnreadBytes: number
  readonly #cleanUps: (() => unknown)[] = []

  constructor(fixture: TransportFixture, limits: { timeoutMs: number; maxUnreadBytes: number }) {
    this.fixture = fixture
    this.factories = fixture.ends.map((end) => toFactory(end, 'checkTransport'))
    this.timeoutMs = limits.timeoutMs
    this.maxUnreadBytes = limits.maxUnreadBytes
  }

  defer(cleanUp: () => unknown): void {
    this.#cleanUps.push(cleanUp)
  }

  /** Calls one factory. A transport that comes after the attempt was given up is closed, as the core does. */
  async openEnd(factory: TransportFactory, id: number, docId = this.docId): Promise<End> {
    const attempt = new AbortController()
    this.defer(() => attempt.abort())
    const transport = checkMade(await factory({ docId, signal: attempt.signal }))
    const end = new End(id, transport, attempt, (problem, promise) => this.within(problem, promise))
    if (attempt.signal.aborted) end.close()
    else this.defer(() => end.close())
    return end
  }

  /** Calls the factories together, since one may wait for another. */
  async open(docId?: string): Promise<[End, End, ...End[]]> {
    const opening = this.factories.map((factory, id) => this.openEnd(factory, id, docId))
    const ends = await this.within('the factories did not give their transports', Promise.all(opening)).catch(
      suggest('Start the medium before you return its ends, and make a fresh one for each check'),
    )
    const members = ends.filter(({ isBroadcast }) => isBroadcast).length
    if (members ? members < ends.length : ends.length > 2) {
      throw new Fault(
        'the ends do not fit together',
        'On a broadcast medium every transport must say `broadcast: true`; any other has two ends',
      )
    }
    return ends as [End, End, ...End[]]
  }

  async within<T>(problem: string, promise: Promise<T>, ms = this.timeoutMs): Promise<T> {
    let cancel = ignore
    const late = new Promise<never>((_, reject) => {
      cancel = systemClock.after(ms, () => reject(new Error(`${problem} within ${ms} ms`)))
    })
    return Promise.race([promise, late]).finally(() => cancel())
  }

  /** Repeats an assertion until it holds, and throws its last failure if it never does. */
  async eventually(assertion: () => unknown): Promise<void> {
    const deadline = systemClock.now() + this.timeoutMs
    while (true) {
      const startedAt = systemClock.now()
      try {
        await assertion()
        return
      } catch (error) {
        if (systemClock.now() > deadline) throw error
      }
      // Comparing large documents is slow, and must leave the medium most of the thread.
      await sleep(POLL_MS + (systemClock.now() - startedAt) * 4)
    }
  }

  async closeTransports(): Promise<void> {
    await Promise.all(
      this.#cleanUps
        .splice(0)
        .reverse()
        .map((cleanUp) => cleanUp()),
    )
  }

  expectReleased(): Promise<void> {
    return this.eventually(async () => {
      const count = await this.fixture.openResources?.()
      if (!count) return
      const remedy =
        "Free the medium in close(), or when localReceiver ends, and stop dialling when the request's signal aborts"
      throw new Fault(`openResources() is still ${count} after every transport has closed`, remedy)
    })
  }
}
