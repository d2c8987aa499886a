import type { SyncError } from '../base/errors.js'
import type { Awaitable } from '../base/promises.js'
import type { EncodedUpdate } from '../updates/encoded.js'

/** Something new in a document, on its way to the store and to the other peers. */
export interface Change {
  update: Uint8Array
  /**
   * - `edit`: made by local code.
   * - `remote`: all from one peer, which need not be sent it.
   * - `mixed`: includes updates that had waited for this one. Every peer needs it.
   * - `cleanup`: Yjs removed redundant formatting by itself.
   * - `waiting`: depends on something that has not arrived, and so shows no effect yet.
   */
  kind: 'edit' | 'remote' | 'mixed' | 'cleanup' | 'waiting'
}

/** Whoever sent some updates. Content only hands it back, and names its origin in a transaction. */
export interface Sender {
  readonly origin: unknown
}

/** Where received updates came from, and how to keep them. */
export interface Delivery<From extends Sender = Sender> {
  /** Unset for what comes from the store. */
  from?: From | undefined
  /** The updates are a sync step 2, so they repeat every deletion that the peer knows. */
  isAnswer?: boolean
  /** Replaces the write to the store, where another writer sees to that. */
  save?: ((update: Uint8Array) => void) | undefined
}

/** What content needs from its room. */
export interface ContentHost {
  readonly docId: string
  /** Whether deleted content may be dropped. It can turn false once the store has been read. */
  readonly gc: boolean
  /** The origin of transactions that no peer caused. */
  readonly origin: unknown
  /** Whether anyone has to be told of what a load brings. */
  readonly hasAudience?: boolean
  /** Called if a load meets a bad update. Throws if that is a snapshot. */
  checkSnapshots?(updates: readonly EncodedUpdate[]): void
  onChange(change: Change, delivery: Delivery): void
  onError(error: SyncError): void
}

/**
 * What one peer has missed since it fell behind: the state vector that it had then or, where content
 * can make no diff, the updates themselves.
 */
export type Backlog = { since: Uint8Array } | { updates: Uint8Array[] }

/** One document's content. Work on a large document gives a promise, and all else its result at once. */
export interface Content {
  readonly isEmpty: boolean
  /** Set if it keeps nothing, and gets its diffs from peers, whose links must go on reading meanwhile. */
  readonly asksPeers?: boolean
  /** At least the size of the document as one update, and exactly that after `compact`. */
  readonly size: number
  stateVector(): Uint8Array
  /** What a peer with this state vector lacks. */
  diff(stateVector: Uint8Array, asker?: Sender): Awaitable<Uint8Array>
  /** Starts with these updates, which are the latest changes. */
  backlog(missed: readonly Uint8Array[]): Backlog
  /** Applies updates in order. At a bad one it throws, having kept all those before it and none of it. */
  apply(updates: readonly Uint8Array[], delivery: Delivery): Awaitable<void>
  /** Takes in what a store holds. A bad update is reported and left out; a bad snapshot throws. */
  load(updates: readonly EncodedUpdate[], delivery: Delivery): Awaitable<void>
  /** Whether a peer that sends this is trying to change what users see. */
  isEdit(update: Uint8Array, delivery: Delivery): Awaitable<boolean>
  /** All of it, for other content to start from. */
  updates(): EncodedUpdate[]
  compact(): Awaitable<void>
  /** Called now and then, outside any transaction. Returns whether it has more to do later. */
  tick(now: number): boolean
}

export type CreateContent = (host: ContentHost) => Content
