import { backoff } from '../../base/clock.js'
import type { Context } from '../../context/context.js'
import type { Room } from '../../room/room.js'
import type { Root } from '../../updates/roots.js'
import { explain, quote, warn } from '../output.js'
import { bodyOf } from './body.js'
import { post, type Endpoint } from './post.js'

export interface CallbackOptions extends Endpoint {
  objects: Root[]
  waitMs: number
  maxWaitMs: number
}

/** A document with a change that the receiver has not heard of. */
interface Owed {
  docId: string
  /** A room keeps its content after it is unloaded and after the context closes. */
  room: Room
  /** When it first changed since the last request was made, if it has. */
  firstChangeAt: number | undefined
  lastChangeAt: number
  wake?: () => void
}

interface Failure {
  cause: string
  isFinal?: boolean
}

const MAX_REQUESTS = 32
const FIRST_RETRY_MS = 250
const LONGEST_RETRY_MS = 60_000
/** About an hour's worth. A document stays in memory until its callback ends. */
const MAX_ATTEMPTS = 80
const MAX_ATTEMPTS_AT_CLOSE = 3
const MIN_PATIENCE_MS = 2000

/** Tells a web server of changed documents. Each document has its own debounce, and one request at a time. */
export class Callbacks {
  readonly #ctx: Context
  readonly #options: CallbackOptions
  readonly #owed = new Map<string, Owed>()
  readonly #runs = new Set<Promise<void>>()
  readonly #waitingForTurn: (() => void)[] = []
  #freeTurns = MAX_REQUESTS
  #isClosing = false
  #hasLostAny = false
  /** During the close, when the run of requests without an answer began. */
  #silentSince: number | undefined

  constructor(ctx: Context, options: CallbackOptions) {
    this.#ctx = ctx
    this.#options = options
    ctx.on('change', ({ docId, connection }) => this.#onChange(docId, !connection?.medium.broadcast))
    ctx.on('load', ({ docId }) => this.#onChange(docId, false))
  }

  /** Sends all that is owed, without the debounce. Gives false if some of it did not arrive. */
  async close(): Promise<boolean> {
    this.#isClosing = true
    for (const { wake } of this.#owed.values()) wake?.()
    await Promise.all(this.#runs)
    return !this.#hasLostAny
  }

  #onChange(docId: string, isOurs: boolean): void {
    const known = this.#owed.get(docId)
    const room = this.#ctx.documents.get(docId)?.room ?? known?.room
    if (!room) return
    if (known) known.room = room
    // In a cluster, the server that took the edit calls back.
    if (!isOurs) return
    const now = this.#ctx.env.clock.now()
    if (known) {
      known.firstChangeAt ??= now
      known.lastChangeAt = now
      return
    }
    const owed = { docId, room, firstChangeAt: now, lastChangeAt: now }
    this.#owed.set(docId, owed)
    const run = this.#settle(owed).finally(() => this.#runs.delete(run))
    this.#runs.add(run)
  }

  async #settle(owed: Owed): Promise<void> {
    const { waitMs, maxWaitMs } = this.#options
    while (owed.firstChangeAt !== undefined) {
      // Looking again when the timer ends spares every edit a new timer.
      const dueAt = Math.min(owed.lastChangeAt + waitMs, owed.firstChangeAt + maxWaitMs)
      const leftMs = dueAt - this.#ctx.env.clock.now()
      if (leftMs > 0 && !this.#isClosing) await this.#sleep(owed, leftMs)
      else await this.#deliver(owed)
    }
    this.#owed.delete(owed.docId)
  }

  async #deliver(owed: Owed): Promise<void> {
    const subject = `The callback for ${quote(owed.docId)}`
    for (let attempts = 1, atClose = 0; ; attempts++) {
      if (this.#isClosing) atClose++
      const failure = await this.#inTurn(() => this.#attempt(owed))
      if (!failure) return
      const isSpent = atClose > 0 ? atClose >= MAX_ATTEMPTS_AT_CLOSE : attempts >= MAX_ATTEMPTS
      if (failure.isFinal || isSpent) {
        this.#hasLostAny ||= this.#isClosing
        warn(`${subject} is given up: ${failure.cause}. Check CALLBACK_URL and its server.`)
        return
      }
      if (attempts === 1) warn(`${subject} failed and will be tried again: ${failure.cause}.`)
      const earlier = this.#isClosing ? atClose : attempts - 1
      await this.#sleep(owed, backoff(this.#ctx.env.clock, earlier, FIRST_RETRY_MS, LONGEST_RETRY_MS))
    }
  }

  /** Each attempt reads the document anew, so it covers every change until now. */
  async #attempt(owed: Owed): Promise<Failure | undefined> {
    owed.firstChangeAt = undefined
    if (this.#isReceiverGone) return { cause: 'the receiver does not answer', isFinal: true }
    let body: string | undefined
    try {
      body = await bodyOf(owed.docId, owed.room, this.#options.objects)
      const status = await post(this.#options, body)
      this.#silentSince = undefined
      if (status >= 200 && status < 300) return undefined
      return { cause: `HTTP status ${status}`, isFinal: status < 500 && status !== 408 && status !== 429 }
    } catch (error) {
      if (body === undefined) return { cause: explain(error), isFinal: true }
      if (this.#isClosing) this.#silentSince ??= this.#ctx.env.clock.now()
      return { cause: explain(error) }
    }
  }

  /** A dead receiver must not make the close wait out a time-out for every document. */
  get #isReceiverGone(): boolean {
    const patienceMs = Math.max(2 * this.#options.timeoutMs, MIN_PATIENCE_MS)
    return this.#ctx.env.clock.now() - (this.#silentSince ?? Infinity) >= patienceMs
  }

  async #inTurn<T>(task: () => Promise<T>): Promise<T> {
    await new Promise<void>((resolve) =>
      this.#freeTurns-- > 0 ? resolve() : this.#waitingForTurn.push(resolve),
    )
    try {
      return await task()
    } finally {
      this.#freeTurns++
      this.#waitingForTurn.shift()?.()
    }
  }

  #sleep(owed: Owed, ms: number): Promise<void> {
    return new Promise((resolve) => {
      const cancel = this.#ctx.env.clock.after(ms, resolve)
      owed.wake = () => {
        cancel()
        resolve()
      }
    })
  }
}
