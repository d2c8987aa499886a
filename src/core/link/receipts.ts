import { equalFlat } from 'lib0/array'
import { foldDigest } from '../../protocol/digest.js'
import type { Verdict } from '../../protocol/messages.js'
import { isEmpty } from '../../updates/inspect.js'
import { mergeSmall } from '../../updates/merge.js'
import type { Position } from '../ledger.js'
import { BULK_PATIENCE } from './liveness.js'
import type { PairLink } from './pair-link.js'

const MAX_OPEN_CHECKS = 64

/**
 * Learns how far our changes have got. A ysync peer is sent a check, and acks it if its digest of what
 * arrived equals ours of what was sent. A stock peer proves receipt by an echo, or by a round trip.
 */
export class Receipts {
  /** A stock peer has refused an edit, so its later answers confirm nothing. */
  isRefused = false
  readonly #link: PairLink
  readonly #checks = new Map<number, Position>()
  /** Edits that a stock peer has not sent back. */
  readonly #unechoed = new Set<Uint8Array>()
  #digest = 0
  #nextId: number
  /** When something was last sent that no request has covered yet. */
  #uncoveredAt: number | undefined
  #requestedAt: number
  /** How many requests in a row have gone unanswered. */
  #unanswered = 0

  constructor(link: PairLink, now: number) {
    this.#link = link
    this.#requestedAt = now
    // A late ack for an earlier link on the same medium is then unlikely to match.
    this.#nextId = Math.floor(link.room.ctx.clock.random() * 8192)
  }

  /** A sync step 2 makes up for everything before it, so the digest starts again there. */
  noteSent(update: Uint8Array, isAnswer: boolean): void {
    const link = this.#link
    const { ledger } = link.connection
    if (link.can('ack')) this.#digest = foldDigest(isAnswer ? 0 : this.#digest, update)
    else if (!ledger.isWaiting) return
    else if (link.transport.role !== 'accepted' && (!isAnswer || (ledger.pending && !isEmpty(update)))) {
      this.#unechoed.add(update)
    }
    this.#uncoveredAt = link.room.ctx.clock.now()
  }

  /** Stock servers send each update back, which confirms it at no cost. */
  noteReceived(update: Uint8Array): void {
    if (!this.#unechoed.size) return
    const [oldest] = this.#unechoed
    if (!oldest || !equalFlat(oldest, update)) return
    this.#unechoed.delete(oldest)
    const { position } = this.#link
    if (position && !this.#unechoed.size) this.#settle(position, 'received')
  }

  onAck(id: number, verdict: Verdict): void {
    const position = this.#checks.get(id)
    if (!position) return
    for (const older of this.#checks.keys()) if (older <= id) this.#checks.delete(older)
    this.#settle(position, verdict)
  }

  /** A stock peer said no. */
  onRefusal(): void {
    this.isRefused = true
    this.#unechoed.clear()
    this.#settle(this.#link.room.fanout.flushed, 'refused')
  }

  /** Asks unless a request is already under way, whose answer will prompt the next. */
  requestIfAwaited(): void {
    const { position, connection } = this.#link
    if (!this.#unanswered && position && connection.ledger.wants(position)) this.request()
  }

  /** A round trip costs a stock peer its whole delete set, so unless someone waits the echo gets its chance. */
  onCaughtUp(): void {
    if (this.#link.can('ack') || this.#link.connection.ledger.isFlushing) this.requestIfAwaited()
  }

  /** Returns false if the peer has not yet been sent everything, so that there is nothing to ask. */
  request(isRetry = false): boolean {
    const link = this.#link
    const { position } = link
    if (!position) return false
    this.#uncoveredAt = undefined
    this.#requestedAt = link.room.ctx.clock.now()
    this.#unanswered = isRetry ? this.#unanswered + 1 : 1
    if (link.can('ack')) {
      const id = this.#nextId++
      this.#checks.set(id, position).delete(id - MAX_OPEN_CHECKS)
      link.send({ type: 'check', id, digest: this.#digest })
    } else this.#roundTrip(position, isRetry)
    return true
  }

  tick(now: number): void {
    const link = this.#link
    const { tickMs, retryMs, heartbeatMs } = link.room.ctx.timing
    const sinceRequest = now - this.#requestedAt
    const isQuiet = now - (this.#uncoveredAt ?? now) >= tickMs
    if (link.can('ack')) {
      // A check is also the heartbeat, and finds a loss that nothing follows, such as a last deletion.
      if (isQuiet || sinceRequest >= (this.#unanswered === 1 ? retryMs : heartbeatMs))
        this.request(!!this.#unanswered)
    } else if (!link.connection.ledger.isWaiting) this.#unechoed.clear()
    else if (this.#unanswered) {
      const patience = link.mayBeInBulk ? BULK_PATIENCE : 1
      if (sinceRequest >= retryMs * 2 ** (this.#unanswered - 1) * patience) this.request(true)
    } else if (isQuiet || sinceRequest >= heartbeatMs) this.request()
  }

  /** An answer shows only that the question arrived. What was not echoed goes again, right before a second one. */
  #roundTrip(position: Position, resend: boolean): void {
    const link = this.#link
    const covered = [...this.#unechoed]
    if (resend) for (const update of mergeSmall(covered)) link.send({ type: 'update', update })
    const onAnswer = (): void => {
      const isDoubtful = !resend && !this.isRefused && covered.some((update) => this.#unechoed.has(update))
      if (isDoubtful) return this.#roundTrip(position, true)
      for (const update of covered) this.#unechoed.delete(update)
      this.#settle(position, 'received')
    }
    link.questions.ask({ onAnswer })
  }

  #settle(position: Position, verdict: Verdict): void {
    this.#unanswered = 0
    this.#link.connection.ledger.settle(position, this.isRefused ? 'refused' : verdict)
    this.onCaughtUp()
  }
}
