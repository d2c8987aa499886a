import { SyncError } from '../base/errors.js'
import { after, ignore, type Awaitable } from '../base/promises.js'
import type { Conversation } from '../link/pair/conversation.js'
import { Inbox, REFUSED } from '../link/pair/inbox.js'
import type { SyncRequests } from '../link/pair/sync-requests.js'
import { encode, KEEP_ALIVE } from '../protocol/codec.js'
import type { Refusal, Verdict } from '../protocol/messages.js'
import { fits, maxDocumentBytes } from './quotas.js'

/** A longer run would be too much for one turn. */
const MAX_RUN = 2000

/** An inbox that keeps its document within `limits.maxDocumentBytes`. */
export class ServingInbox extends Inbox {
  readonly #link: Conversation
  readonly #requests: SyncRequests
  readonly #maxBytes: number
  #runBytes = 0
  /** The document's size at the last refusal. Once it is smaller, the refused edits are asked for again. */
  #refusedAtBytes = 0

  constructor(link: Conversation, requests: SyncRequests) {
    super(link, requests)
    this.#link = link
    this.#requests = requests
    // What a server has, its clients must take.
    this.#maxBytes = link.isTrusted ? Infinity : maxDocumentBytes(link.env.limits)
  }

  override commit(): Awaitable<void> {
    this.#runBytes = 0
    // Access can be withdrawn while a run waits for its turn.
    if (this.#link.host.peerAccess === 'read' && this.run.splice(0).length) {
      this.refuse('refused')
      this.statuses.fill(REFUSED)
    }
    return super.commit()
  }

  override onCheck(id: number, digest: number): void {
    // What others have deleted makes room only once it is compacted away. The next tick sees that.
    if (this.refusal === 'too-large') this.#link.room.content.compact()?.catch(ignore)
    super.onCheck(id, digest)
  }

  /** y-sweet's client shows "saved" once this comes back, and hangs up if nothing does. */
  onSyncStatus(rest: Uint8Array): void {
    const link = this.#link
    if (link.isTrusted || rest[0] !== rest.length - 1) return
    const frame = encode({ type: 'sync-status', rest })
    if (this.refusal ?? link.room.stored) link.outbox.offer(KEEP_ALIVE)
    if (!this.refusal) this.whenStored(() => link.outbox.send(frame))
  }

  tick(): void {
    if (this.refusal === 'too-large' && this.isStale(this.refusal)) this.#requests.repair()
  }

  protected override reserve(update: Uint8Array): boolean {
    this.#runBytes += update.length
    return this.run.length < MAX_RUN && this.refusal !== 'too-large' && this.#hasRoom(this.#runBytes)
  }

  protected override judge(update: Uint8Array, isAnswer: boolean, isWriter: boolean): Awaitable<boolean> {
    // A peer that deletes may have made its refused edits small enough. A refusal sets this again.
    const verdict = (isRefused: boolean): boolean => {
      this.#refusedAtBytes = Infinity
      return isRefused
    }
    if (!isWriter) return after(super.judge(update, isAnswer, isWriter), verdict)
    // Later inserts build on the refused ones.
    if (this.refusal && !isAnswer && update[0]) return true
    const isFit = this.#hasRoom(update.length) || fits(this.#link.room.content, update, this.#maxBytes)
    return after(isFit, (isFit) => verdict(!isFit))
  }

  /** Access may have been withdrawn while the update was judged. */
  protected override apply(update: Uint8Array, isAnswer: boolean): Awaitable<void> {
    return this.#link.host.peerAccess === 'write' ? super.apply(update, isAnswer) : this.refuse('refused')
  }

  protected override isStale(verdict: Verdict | undefined): boolean {
    return verdict === 'too-large'
      ? this.#link.room.content.size < this.#refusedAtBytes
      : super.isStale(verdict)
  }

  protected override refuse(refusal: Refusal): void {
    const { host, room } = this.#link
    const code = refusal === 'refused' ? 'read-only' : 'document-too-large'
    const why = refusal === 'refused' ? 'their sender may only read' : 'they are over limits.maxDocumentBytes'
    if (!this.refusal) host.notify('refused', new SyncError(code, `Edits were refused: ${why}`))
    super.refuse(refusal)
    this.#refusedAtBytes = room.content.size
  }

  #hasRoom(bytes: number): boolean {
    return this.#link.room.content.size + bytes <= this.#maxBytes
  }
}
