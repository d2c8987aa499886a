import { equalFlat } from 'lib0/array'
import { foldDigest } from '../../protocol/digest.js'
import type { Verdict } from '../../protocol/messages.js'
import type { Position } from '../../room/member.js'
import { isEmpty } from '../../updates/encoded.js'
import { mergeSmall } from '../../updates/merge.js'
import type { Conversation } from './conversation.js'
import type { SyncRequests } from './sync-requests.js'

const MAX_OPEN_CHECKS = 64

interface Sending extends Conversation {
  /** How far the peer has been sent everything, if it has. */
  readonly position: Position | undefined
  readonly requests: SyncRequests
}

/**
 * Learns how far our changes have got. A ysync peer is sent a check, and acks it if its digest of what
 * arrived equals ours of what was sent. A stock peer shows it by an echo, or by a round trip.
 */
export class Acks {
  /** A stock peer has refused an edit, so its later answers confirm nothing. */
  isRefused = false
  readonly #link: Sending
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

  constructor(link: Sending) {
    const { clock } = link.env
    this.#link = link
    this.#requestedAt = clock.now()
    // A late ack for an earlier link on the same medium is then unlikely to match.
    this.#nextId = Math.floor(clock.random() * 8192)
  }

  /** A sync step 2 makes up for everything before it, so the digest starts again there. */
  onSent(update: Uint8Array, isAnswer: boolean): void {
    const link = this.#link
    const { confirmations } = link.host
    if (link.can('ack')) this.#digest = foldDigest(isAnswer ? 0 : this.#digest, update)
    else if (!confirmations.wants()) return
    else if (
      link.transport.role !== 'accepted' &&
      (!isAnswer || (confirmations.pending && !isEmpty(update)))
    ) {
      this.#unechoed.add(update)
    }
    this.#uncoveredAt = link.env.clock.now()
  }

  /** Stock servers send each update back, which confirms it at no cost. */
  onReceived(update: Uint8Array): void {
    if (!this.#unechoed.size || this.#link.can('ack')) return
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
    const { position, host } = this.#link
    if (!this.#unanswered && position && host.confirmations.wants(position)) this.request()
  }

  /** A round trip costs a stock peer its whole delete set, so unless someone waits the echo gets its chance. */
  onCaughtUp(): void {
    if (this.#link.can('ack') || this.#link.host.confirmations.isFlushing) this.requestIfAwaited()
  }

  /** Returns false if the peer has not yet been sent everything, so that there is nothing to ask. */
  request(isRetry = false): boolean {
    const link = this.#link
    const { position } = link
    if (!position) return false
    this.#uncoveredAt = undefined
    this.#requestedAt = link.env.clock.now()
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
    const { tickMs, retryMs, heartbeatMs } = link.env
    const sinceRequest = now - this.#requestedAt
    const hasPaused = now - (this.#uncoveredAt ?? now) >= tickMs
    if (link.can('ack')) {
      // A check is also the heartbeat, and finds a loss that nothing follows, such as a last deletion.
      const periodMs =
        this.#unanswered === 1 ? retryMs : link.isQuiet && !this.#unanswered ? Infinity : heartbeatMs
      if (hasPaused || sinceRequest >= periodMs) this.request(!!this.#unanswered)
    } else if (!link.host.confirmations.wants()) this.#unechoed.clear()
    else if (this.#unanswered) {
      if (sinceRequest >= retryMs * 2 ** (this.#unanswered - 1) * link.patience) this.request(true)
    } else if (hasPaused || sinceRequest >= heartbeatMs) this.request()
  }

  /** An answer shows only that the step 1 arrived. What was not echoed goes again, right before a second one. */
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
    link.requests.ask({ onAnswer })
  }

  #settle(position: Position, verdict: Verdict): void {
    this.#unanswered = 0
    this.#link.host.confirmations.settle(position, this.isRefused ? 'refused' : verdict)
    this.onCaughtUp()
  }
}
