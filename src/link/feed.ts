import type { SyncError } from '../base/errors.js'
import type { Awaitable } from '../base/promises.js'
import type { Backlog } from '../content/content.js'
import type { OwnedEntry } from '../presence/path.js'
import { encode } from '../protocol/codec.js'
import type { Member, OutgoingPresence, OutgoingUpdate } from '../room/member.js'
import { isEmpty } from '../updates/encoded.js'
import type { LinkedRoom } from './host.js'
import { CHUNK_BYTES, overflow, type Outbox } from './outbox.js'

/** The link that a feed writes through. A `put` returns false if the peer's queue is full, unless it is `forced`. */
export interface FeedTarget extends Member {
  readonly isOpen: boolean
  putUpdate(outgoing: OutgoingUpdate, forced: boolean): boolean
  put(frame: Uint8Array, forced: boolean, entries?: readonly OwnedEntry[]): boolean
  /** The peer has been sent all that the room has flushed. */
  onCaughtUp(): void
  fail(error: SyncError): void
}

/**
 * Sends one peer the room's news, so that no update is lost and nothing overtakes one. A peer that
 * cannot be sent something now falls behind. It is sent nothing more until it can, and then one diff.
 */
export class Feed {
  isBehind = false
  /** Set while a diff is being made. */
  declare readonly making?: Promise<unknown> | undefined
  /** Set until the peer has been sent the content that presence and stateless messages may point at. */
  lacksContent = false
  readonly #room: LinkedRoom
  readonly #outbox: Outbox
  readonly #target: FeedTarget
  protected backlog: Backlog | undefined
  readonly #stateless: Uint8Array[] = []
  #heldBytes = 0

  constructor(room: LinkedRoom, outbox: Outbox, target: FeedTarget) {
    this.#room = room
    this.#outbox = outbox
    this.#target = target
  }

  forward(updates: readonly OutgoingUpdate[], presence: OutgoingPresence | undefined): void {
    let sent = 0
    if (!this.isBehind) {
      for (let next; (next = updates[sent]) && this.#target.putUpdate(next, false);) sent++
      const isDone =
        sent === updates.length && (!presence || this.lacksContent || this.#putPresence(presence, false))
      if (isDone) return this.#target.onCaughtUp()
      this.isBehind = true
      void this.#outbox.drained().then(() => this.#room.guard(() => this.catchUp()))
    }
    if (sent === updates.length) return
    this.miss(updates.slice(sent).map(({ update }) => update))
  }

  sendStateless(payload: string): void {
    this.#room.fanout.flush()
    this.hold(this.#stateless, encode({ type: 'stateless', payload }))
    if (!this.isBehind) this.#sendHeld()
  }

  /** Sends everyone's presence, and the stateless messages that waited, unless the peer has to catch up first. */
  sendPresence(withGone = false): void {
    if (this.isBehind || this.lacksContent) return
    const entries = this.#room.presence.list(withGone)
    if (entries.length) this.#putPresence({ entries, frame: encode({ type: 'presence', entries }) }, true)
    this.#sendHeld()
  }

  /** Answers a sync step 1. The first answer covers the backlog. A relay passes a later one to one asker only. */
  answer<T>(isFirst: boolean, make: () => Awaitable<T>, send: (answer: T) => void): Awaitable<void> {
    this.#room.fanout.flush()
    const { lacksContent } = this
    if (isFirst && !this.#room.content.asksPeers) this.backlog = undefined
    return this.whenMade(make(), (answer) => {
      send(answer)
      this.lacksContent = false
      if (lacksContent) this.sendPresence()
    })
  }

  /** Sends the whole document, or what is new since a state vector. */
  resend(since: Uint8Array): void {
    this.isBehind = true
    this.backlog = { since }
    this.catchUp()
  }

  /** Sends what the peer has missed. Unless the link is ending, that waits until it is known to take chunks or not. */
  catchUp(): void {
    const target = this.#target
    if (!this.isBehind || (target.isOpen && this.#outbox.canChunk === undefined)) return
    this.#room.fanout.flush()
    const backlog = this.backlog
    const put = (update: Uint8Array): unknown =>
      isEmpty(update) || target.putUpdate({ update, frame: encode({ type: 'update', update }) }, true)
    this.backlog = undefined
    if (backlog && 'since' in backlog)
      return void this.whenMade(this.#room.content.diff(backlog.since, target), put)
    backlog?.updates.forEach(put)
    this.isBehind = false
    this.sendPresence(true)
    target.onCaughtUp()
  }

  stop(): void {
    this.isBehind = false
    this.backlog = undefined
  }

  /** Sends a diff, and then whatever else the peer has missed. A `Y.Doc` makes its diffs at once. */
  whenMade<T>(value: Awaitable<T>, send: (value: T) => void): Awaitable<void> {
    send(value as T)
    this.catchUp()
  }

  /** Notes the latest updates, which the peer could not be sent. */
  protected miss(updates: Uint8Array[]): void {
    this.backlog ??= this.#room.content.backlog(updates)
  }

  protected hold(list: Uint8Array[], bytes: Uint8Array): void {
    const { maxBufferedBytes } = this.#room.env.limits
    if (this.#heldBytes > maxBufferedBytes) return this.#target.fail(overflow(maxBufferedBytes))
    this.#heldBytes += bytes.length
    list.push(bytes)
  }

  #sendHeld(): void {
    if (this.lacksContent) return
    this.#heldBytes = 0
    for (const frame of this.#stateless.splice(0)) this.#target.put(frame, true)
  }

  /** In parts if it is long. A state that the peer could not take is left out: it must not cost the link. */
  #putPresence({ entries, frame }: OutgoingPresence, forced: boolean): boolean {
    const { maxBytes } = this.#outbox
    if (frame.length <= Math.min(maxBytes, entries.length > 1 ? CHUNK_BYTES : Infinity)) {
      return this.#target.put(frame, forced, entries)
    }
    const half = entries.length >> 1
    const putPart = (part: readonly OwnedEntry[]): boolean =>
      this.#putPresence({ entries: part, frame: encode({ type: 'presence', entries: part }) }, forced)
    return !half || (putPart(entries.slice(0, half)) && putPart(entries.slice(half)))
  }
}
