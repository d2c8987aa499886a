import { SyncError } from '../../base/errors.js'
import { after, ignore, inOrder, type Awaitable } from '../../base/promises.js'
import { encode, KEEP_ALIVE } from '../../protocol/codec.js'
import { foldDigest } from '../../protocol/digest.js'
import type { PresenceEntry, Refusal, Verdict } from '../../protocol/messages.js'
import type { Conversation } from './conversation.js'
import { fits, maxDocumentBytes } from './quotas.js'
import type { SyncRequests } from './sync-requests.js'

const ACCEPTED = encode({ type: 'status', accepted: true })
const REFUSED = encode({ type: 'status', accepted: false })
/** A longer run would be too much for one turn. */
const MAX_RUN = 2000

/** Takes a peer's updates: checks that it may make them, applies each run at once, and acks them once stored. */
export class Inbox {
  readonly #link: Conversation
  readonly #requests: SyncRequests
  #run: Uint8Array[] = []
  #runBytes = 0
  /** It came among the updates of the run, and may point at them. */
  #presence: (readonly PresenceEntry[])[] = []
  /** Owed to a peer that counts replies: one for each update, in order. */
  #statuses: Uint8Array[] = []
  #digest = 0
  /** Why some of the peer's edits are missing here. Only an answer to our step 1 can bring them. */
  #refusal: Refusal | undefined
  /** The document's size at the last refusal. Once it is smaller, the refused edits are asked for again. */
  #refusedAtBytes = 0
  #isStoring = false
  /** The newest check that came while an earlier one waited for the store. */
  #nextCheck: { id: number; verdict: Verdict } | undefined

  constructor(link: Conversation, requests: SyncRequests) {
    this.#link = link
    this.#requests = requests
  }

  /** Notes an update in the digest of what has arrived. */
  count(update: Uint8Array, isAnswer: boolean): void {
    this.#digest = foldDigest(isAnswer ? 0 : this.#digest, update)
  }

  addUpdate(update: Uint8Array, isAnswer: boolean, wantsStatus: boolean): Awaitable<void> {
    const { host, room, env, isTrusted } = this.#link
    this.count(update, isAnswer)
    const isWriter = host.peerAccess === 'write'
    // What a server has, its clients must take.
    const maxBytes = isTrusted ? Infinity : maxDocumentBytes(env.limits)
    const hasRoom = room.content.size + this.#runBytes + update.length <= maxBytes
    if (isWriter && hasRoom && !isAnswer && this.#refusal !== 'too-large') {
      if (wantsStatus) this.#statuses.push(ACCEPTED)
      this.#runBytes += update.length
      return this.#run.push(update) < MAX_RUN ? undefined : this.commit()
    }

    const judge = (): Awaitable<boolean> => {
      const { content } = room
      if (!isWriter)
        return (!!this.#refusal && !isAnswer) || content.isEdit(update, { from: this.#link, isAnswer })
      // Later inserts build on the refused ones.
      if (this.#refusal && !isAnswer && update[0]) return true
      return !hasRoom && after(fits(content, update, maxBytes), (isFit) => !isFit)
    }
    return after(after(this.commit(), judge), (isRefused) => {
      if (wantsStatus) this.#statuses.push(isRefused ? REFUSED : ACCEPTED)
      if (isRefused) return this.#refuse(isWriter ? 'too-large' : 'refused')
      if (isAnswer) this.#refusal = undefined
      // A peer that deletes may have made its refused edits small enough.
      this.#refusedAtBytes = Infinity
      if (isWriter && this.#link.host.peerAccess === 'write')
        return room.receive([update], { from: this.#link, isAnswer })
      // Its access was withdrawn while the update was judged.
      if (isWriter) this.#refuse('refused')
    })
  }

  addPresence(entries: readonly PresenceEntry[]): void {
    if (this.#run.length) this.#presence.push(entries)
    else this.#link.room.presence.receive(entries, this.#link)
  }

  /** Applies the updates added so far, and then what had to wait for them. */
  commit(): Awaitable<void> {
    if (!this.#run.length && !this.#statuses.length) return
    const link = this.#link
    const { room } = link
    const { gaps } = room
    const [run, presence, statuses] = [this.#run, this.#presence, this.#statuses]
    this.#run = []
    this.#presence = []
    this.#statuses = []
    this.#runBytes = 0
    // Access can be withdrawn while a run waits for its turn.
    if (link.host.peerAccess === 'read' && run.splice(0).length) {
      this.#refuse('refused')
      statuses.fill(REFUSED)
    }
    return after(run.length ? room.receive(run, { from: link }) : undefined, () => {
      if (room.gaps > gaps) this.#requests.repair()
      if (statuses.length) this.#whenStored(() => inOrder(statuses, (status) => link.outbox.send(status)))
      for (const entries of presence) if (link.isOpen) room.presence.receive(entries, link)
    })
  }

  onCheck(id: number, digest: number): void {
    const link = this.#link
    // What others have deleted makes room only once it is compacted away. The next tick sees that.
    if (this.#refusal === 'too-large') link.room.content.compact()?.catch(ignore)
    if (digest !== this.#digest || !link.host.synced || this.#isStale(this.#refusal))
      return this.#requests.repair()
    const check = { id, verdict: this.#refusal ?? (link.room.stored ? 'stored' : 'received') } as const
    if (!this.#isStoring) return this.#acknowledge(check)
    this.#nextCheck = check
    // A slow store must not look like a dead link.
    link.outbox.offer(KEEP_ALIVE)
  }

  /** y-sweet's client shows "saved" once this comes back, and hangs up if nothing does. */
  onSyncStatus(rest: Uint8Array): void {
    const link = this.#link
    if (link.isTrusted || rest[0] !== rest.length - 1) return
    const frame = encode({ type: 'sync-status', rest })
    if (this.#refusal ?? link.room.stored) link.outbox.offer(KEEP_ALIVE)
    if (!this.#refusal) this.#whenStored(() => link.outbox.send(frame))
  }

  tick(): void {
    if (this.#refusal === 'too-large' && this.#isStale(this.#refusal)) this.#requests.repair()
  }

  /** Whether edits that were refused might be taken now. */
  #isStale(verdict: Verdict | undefined): boolean {
    const { host, room } = this.#link
    if (verdict === 'too-large') return room.content.size < this.#refusedAtBytes
    return verdict === 'refused' && host.peerAccess === 'write'
  }

  #refuse(refusal: Refusal): void {
    const link = this.#link
    const code = refusal === 'refused' ? 'read-only' : 'document-too-large'
    const why = refusal === 'refused' ? 'their sender may only read' : 'they are over limits.maxDocumentBytes'
    if (!this.#refusal) link.host.notify('refused', new SyncError(code, `Edits were refused: ${why}`))
    const denial = link.dialect.denial?.(code)
    if (denial && !this.#refusal) link.send(denial)
    this.#refusal = refusal
    this.#refusedAtBytes = link.room.content.size
  }

  #acknowledge(check: { id: number; verdict: Verdict }): void {
    this.#isStoring = true
    this.#whenStored(() => {
      const isOverruled = check.verdict === 'refused' && this.#isStale(check.verdict)
      if (!isOverruled) this.#link.send({ type: 'ack', ...check })
      const next = this.#nextCheck
      this.#isStoring = false
      this.#nextCheck = undefined
      if (next) this.#acknowledge(next)
    })
  }

  /** Waits for the whole room, not for this peer's updates alone: they may depend on anyone's. */
  #whenStored(action: () => unknown): void {
    const { stored } = this.#link.room
    if (stored) stored.flush().then(action, ignore)
    else action()
  }
}
