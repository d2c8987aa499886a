import { ignore } from '../../base/promises.js'
import { encode, KEEP_ALIVE } from '../../protocol/codec.js'
import { foldDigest } from '../../protocol/digest.js'
import type { Verdict } from '../../protocol/messages.js'
import type { PairLink } from './pair-link.js'

const ACCEPTED = encode({ type: 'status', accepted: true })
const REFUSED = encode({ type: 'status', accepted: false })

/** Takes a peer's updates: checks its access, applies each run of them at once, and confirms them once stored. */
export class Intake {
  readonly #link: PairLink
  #run: Uint8Array[] = []
  /** The acks owed to a Hocuspocus provider: one for each update, in order. */
  #statuses: Uint8Array[] = []
  #digest = 0
  #isRefusing = false
  #isStoring = false
  /** The newest check that came while an earlier one waited for the store. */
  #nextCheck: { id: number; verdict: Verdict } | undefined

  constructor(link: PairLink) {
    this.#link = link
  }

  count(update: Uint8Array, isAnswer: boolean): void {
    this.#digest = foldDigest(isAnswer ? 0 : this.#digest, update)
  }

  add(update: Uint8Array, isAnswer: boolean, wantsStatus: boolean): void {
    const link = this.#link
    const source = link.connection
    this.count(update, isAnswer)
    const mayWrite = source.peerAccess === 'write'
    const isRefused = !mayWrite && link.room.replica.isEdit(update, isAnswer, link)

    if (isRefused && !this.#isRefusing && !link.can('ack') && !link.transport.dialect) {
      link.send({ type: 'denied', reason: 'read-only' })
    }
    // Refused edits stay missing until an answer to our sync step 1 brings them.
    if (isRefused || isAnswer) this.#isRefusing = isRefused
    if (mayWrite && isAnswer) link.room.replica.apply([update], { source, isAnswer })
    else if (mayWrite) this.#run.push(update)
    if (wantsStatus) this.#statuses.push(isRefused ? REFUSED : ACCEPTED)
  }

  /** Applies the updates added so far. */
  commit(): void {
    const link = this.#link
    const { room, connection } = link
    const statuses = this.#statuses
    if (statuses.length) this.#statuses = []
    if (this.#run.length) {
      const { gaps } = room
      room.replica.apply(this.#run.splice(0), { source: connection })
      if (room.gaps > gaps) link.questions.repair()
    }
    if (!statuses.length) return
    this.#whenStored(() => {
      for (const status of statuses) link.outbox.send(status)
    })
  }

  onCheck(id: number, digest: number): void {
    const link = this.#link
    if (digest !== this.#digest || !link.connection.synced) return link.questions.repair()
    const check = {
      id,
      verdict: this.#isRefusing ? 'refused' : link.room.stored ? 'stored' : 'received',
    } as const
    if (!this.#isStoring) return this.#acknowledge(check)
    this.#nextCheck = check
    // A slow store must not look like a dead link.
    link.outbox.offer(KEEP_ALIVE)
  }

  #acknowledge(check: { id: number; verdict: Verdict }): void {
    this.#isStoring = true
    this.#whenStored(() => {
      this.#link.send({ type: 'ack', ...check })
      const next = this.#nextCheck
      this.#isStoring = false
      this.#nextCheck = undefined
      if (next) this.#acknowledge(next)
    })
  }

  /** Waits for the whole room, not for this peer's updates alone: they may depend on anyone's. */
  #whenStored(action: () => void): void {
    const { stored } = this.#link.room
    if (stored) stored.flush().then(action, ignore)
    else action()
  }
}
