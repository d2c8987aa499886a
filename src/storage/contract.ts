import type { Clock } from '../base/clock.js'
import type { Env } from '../base/env.js'
import type { Ending, SyncError } from '../base/errors.js'
import type { Awaitable } from '../base/promises.js'
import type { EncodedUpdate } from '../updates/encoded.js'

/** Where a context keeps its documents: the value of `createContext({ storage })`. */
export interface DocumentStorage {
  /** The ids of all stored documents. */
  list(): Promise<string[]>
  /** Removes a document and its versions, and remembers nothing. For one that may be in use, call `ctx.delete`. */
  delete(docId: string): Promise<void>
  /** Waits for work in progress, then releases files and locks. The next use takes them again. */
  close(): Promise<void>
  /** @internal Ends a document's life. The context must have closed it. */
  end(docId: string, options: EndOptions): Promise<void>
  /** @internal Touches nothing until the first `read`. */
  open(docId: string, host: StorageHost): StoredDocument
  /** @internal The same for a room, whose host hears the news. */
  attach(docId: string, room: StoredRoom, host: StorageListener): StoredDocument
  /** @internal The writes that are not yet durable, over all documents. */
  status(): StorageStatus
  /** @internal Tells of each write how long it took from queueing to durable. Call the result to stop. */
  observeWrites(listener: (ms: number) => void): () => void
  /**
   * @internal For a deadline while closing. Fails all writes and calls that are pending, and any that
   * follow until `close()`. Gives the error with which documents that had unsaved edits reject their
   * `close`, which names them, or nothing if there were none.
   */
  giveUp(): SyncError | undefined
}

/** How a life is to end. */
export interface EndOptions {
  code: Ending
  /** The Yjs clients of the copy in memory. Those in the store are added. */
  clients: number[]
  /** The new life's content, as a V1 update with no history. `'same'` is what the old life shows. */
  next?: Uint8Array | 'same' | undefined
  /** The store holds a client's copy, which another tab may have ended already. */
  isCopy?: boolean
  /** Other writers of the store can now find out. */
  onBegun?: () => void
}

export interface Peer {
  /** It is one of a server's clients. */
  readonly isPaced: boolean
  readonly isBroadcast: boolean
}

export interface Present {
  stateVector(): Uint8Array
}

/** Keeps a document's earlier lives out of its present one. */
export interface Past {
  readonly isEmpty: boolean
  /** Grows with each ending in the store, and so tells this life from later ones. */
  readonly generation: number
  /** How often `screen` has dropped something. */
  readonly dropped: number
  /** Throws if it is of an earlier life. */
  checkStateVector(stateVector: Uint8Array, present: Present): void
  /** Throws if a client's updates are of an earlier life, and drops such updates from a broadcast medium. */
  screen(updates: readonly Uint8Array[], from: Peer, present: Present): Awaitable<readonly Uint8Array[]>
}

/** What has yet to reach a store. */
export interface StorageStatus {
  /** The size of the updates that are not yet durable. */
  unsavedBytes: number
  /** The ids of their documents. */
  unsaved: string[]
  /** Whether the last attempt at any write failed, or one has waited for over 10 s (or `timeoutMs`, if less). */
  isFailing: boolean
}

/** What a stored document needs from the room that it serves. */
export interface StorageHost {
  clock: Clock
  /** How long the store may leave a call unanswered. Default: 30,000. */
  timeoutMs?: number | undefined
  /** True once the document has `gc: false`: compaction must then keep deleted content. */
  keepsHistory(): boolean
  /** The update that a document with no records starts from, if any. */
  firstContent(): Promise<Uint8Array | undefined>
  /** The whole document as it is in memory now, as V1 updates, for a store that has lost some of it. */
  state(): Promise<Uint8Array[]>
  /** Of the document as it is in memory now. */
  stateVector(): Uint8Array
  /** Resolves once the room has loaded, trying again if the last load failed. Writes wait for it. */
  load(): Promise<void>
  /** A failure that no caller is waiting to hear: a failed write, a torn record. */
  onError(error: SyncError): void
  /** A group of writes became durable. */
  onStored(): void
  /** Another writer has deleted or reset the document. Nothing more is written. */
  onEnded(reason: SyncError): void
}

export type StorageListener = Pick<StorageHost, 'firstContent' | 'onError' | 'onStored' | 'onEnded'>

/** A room, as its store sees it. */
export interface StoredRoom {
  readonly env: Env
  readonly gc: boolean
  readonly content: Present & { diff(stateVector: Uint8Array): Awaitable<Uint8Array> }
  load(): Promise<void>
}

/** One room's view of its document in a store. */
export interface StoredDocument {
  /** Whether the records read so far were written with `gc: false`. */
  readonly keepsHistory: boolean
  /** Known once the document has been read. */
  readonly past: Past
  /**
   * Set while so much waits to be written that intake should stop; resolves when it may go on.
   * Never rejects.
   */
  readonly congestion: Promise<void> | undefined
  /**
   * The first call that succeeds gives the whole document, creating it from `firstContent` if no
   * writer has yet. Later calls give what other writers have added since, and are cheap if nothing.
   */
  read(): Promise<EncodedUpdate[]>
  /**
   * Waits for a load where the store is only a client's cache. If it fails, or is silent for `ms`, the
   * server's copy must not wait for it, so this never rejects.
   */
  waitAsCache(loaded: Promise<void>, ms: number): Promise<void>
  /** Throws if a `Y.Doc` cannot take one of the snapshots among what was read. */
  checkSnapshots(updates: readonly EncodedUpdate[]): void
  /** Queues a V1 update. Writes are grouped, never overlap, and are retried until they succeed. */
  write(update: Uint8Array): void
  /**
   * Takes a V1 update that another writer of this store is about to write. Call the result when that
   * writer says it has; without that call the update is written here after a short grace.
   */
  borrow(update: Uint8Array): () => void
  /**
   * Resolves once all that was written or borrowed before the call is durable. It keeps waiting
   * through failed writes, and rejects only if `close` gives up.
   */
  flush(): Promise<void>
  /**
   * Runs an action after a `flush`. While an earlier one of this asker waits it returns false, and only the
   * latest such action is kept.
   */
  confirm(asker: object, action: () => void): boolean
  /** Notes a subdocument that has been opened from this one. */
  addChild(child: StoredDocument): void
  /** Flushes this document and its subdocuments, at any depth. */
  flushFamily(): Promise<unknown>
  /** Compacts as `close` would, for a host that drops documents without closing them. */
  tidy(): void
  /** Writes what is left, borrowed updates included, and rejects if a last attempt at that fails. */
  close(): Promise<void>
}
