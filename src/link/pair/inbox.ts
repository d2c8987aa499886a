import { after, ignore, inOrder, type Awaitable } from '../../base/promises.js'
import { encode, KEEP_ALIVE } from '../../protocol/codec.js'
import { foldDigest } from '../../protocol/digest.js'
import type { PresenceEntry, Refusal, Verdict } from '../../protocol/messages.js'
import type { Conversation } from './conversation.js'
import type { SyncRequests } from './sync-requests.js'

const ACCEPTED = encode({ type: 'status', accepted: true })
export const REFUSED = encode({ type: 'status', accepted: false })

/** Takes a peer's updates: checks that it may make them, applies each run at once, and acks them once stored. */
export class Inbox {
  readonly #link: Conversation
  readonly #requests: SyncRequests
  protected run: Uint8Array[] = []
  /** It came among the updates of the run, and may point at them. */
  #presence: (readonly PresenceEntry[])[] = []
  /** Owed to a peer that counts replies: one for each update, in order. */
  protected statuses: Uint8Array[] = []
  #digest = 0
  /** Why some of the peer's edits are missing here. Only an answer to our step 1 can bring them. */
  protected refusal: Refusal | undefined

  constructor(link: Conversation, requests: SyncRequests) {
    this.#link = link
    this.#requests = requests
  }

  /** Notes an update in the digest of what has arrived. */
  count(update: Uint8Array, isAnswer: boolean): void {
    this.#digest = foldDigest(isAnswer ? 0 : this.#digest, update)
  }

  addUpdate(update: Uint8Array, isAnswer: boolean, wantsStatus?: boolean): Awaitable<void> {
    const { host } = this.#link
    this.count(update, isAnswer)
    const isWriter = host.peerAccess === 'write'
    if (isWriter && !isAnswer && (this.reserve?.(update) ?? true)) {
      if (wantsStatus) this.statuses.push(ACCEPTED)
      return void this.run.push(update)
    }

    const judged = after(this.commit(), () => this.judge(update, isAnswer, isWriter))
    return after(judged, (isRefused) => {
      if (wantsStatus) this.statuses.push(isRefused ? REFUSED : ACCEPTED)
      if (isRefused) return this.refuse(isWriter ? 'too-large' : 'refused')
      if (isAnswer) this.refusal = undefined
      if (isWriter) return this.apply(update, isAnswer)
    })
  }

  addPresence(entries: readonly PresenceEntry[]): void {
    if (this.run.length) this.#presence.push(entries)
    else this.#link.room.presence.receive(entries, this.#link)
  }

  /** Applies the updates added so far, and then what had to wait for them. */
  commit(): Awaitable<void> {
    if (!this.run.length && !this.statuses.length) return
    const link = this.#link
    const { room } = link
    const { gaps } = room
    const [run, presence, statuses] = [this.run, this.#presence, this.statuses]
    this.run = []
    this.#presence = []
    this.statuses = []
    return after(run.length ? room.receive(run, { from: link }) : undefined, () => {
      if (room.gaps > gaps) this.#requests.repair()
      if (statuses.length) this.whenStored(() => inOrder(statuses, (status) => link.outbox.send(status)))
      for (const entries of presence) if (link.isOpen) room.presence.receive(entries, link)
    })
  }

  onCheck(id: number, digest: number): void {
    const link = this.#link
    if (digest !== this.#digest || !link.host.synced || this.isStale(this.refusal))
      return this.#requests.repair()
    const { stored } = link.room
    const verdict = this.refusal ?? (stored ? 'stored' : 'received')
    const acknowledge = (): void => {
      if (verdict !== 'refused' || !this.isStale(verdict)) link.send({ type: 'ack', id, verdict })
    }
    if (!stored) acknowledge()
    // A slow store must not look like a dead link.
    else if (!stored.confirm(this, acknowledge)) link.outbox.offer(KEEP_ALIVE)
  }

  /** Whether a writer's update may join the run without being judged. By default it may. */
  protected reserve?(update: Uint8Array): boolean

  /** Whether an update must be refused. */
  protected judge(update: Uint8Array, isAnswer: boolean, isWriter: boolean): Awaitable<boolean> {
    const from = this.#link
    return (
      !isWriter && ((!!this.refusal && !isAnswer) || from.room.content.isEdit(update, { from, isAnswer }))
    )
  }

  protected apply(update: Uint8Array, isAnswer: boolean): Awaitable<void> {
    return this.#link.room.receive([update], { from: this.#link, isAnswer })
  }

  /** Whether edits that were refused might be taken now. */
  protected isStale(verdict: Verdict | undefined): boolean {
    return verdict === 'refused' && this.#link.host.peerAccess === 'write'
  }

  protected refuse(refusal: Refusal): void {
    const denial = this.#link.dialect.denial?.(refusal === 'refused' ? 'read-only' : 'document-too-large')
    if (denial && !this.refusal) this.#link.send(denial)
    this.refusal = refusal
  }

  /** Waits for the whole room, not for this peer's updates alone: they may depend on anyone's. */
  protected whenStored(action: () => unknown): void {
    const { stored } = this.#link.room
    if (stored) stored.flush().then(action, ignore)
    else action()
  }
}
