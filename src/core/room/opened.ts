import { Awareness } from 'y-protocols/awareness'
import type * as Y from 'yjs'
import { SyncError } from '../../base/errors.js'
import { abortable, ignorable } from '../../base/promises.js'
import { LocalPresence } from './local-presence.js'
import type { Room } from './room.js'
import { Subdocs } from './subdocs.js'

/** Options of `ctx.open`. */
export interface OpenOptions {
  /** Your own document. It takes in what the context has, and is never destroyed for you. */
  doc?: Y.Doc
  /** Your own presence, for that document. It is never destroyed for you. */
  awareness?: Awareness
}

/** One use of a document. All open handles of an id share the same `doc` and `awareness`. */
export interface DocumentHandle {
  /** The document. It can be edited at once, even before it has loaded. */
  readonly doc: Y.Doc
  /** Who is here. This client is shown to others once it sets a local state. */
  readonly awareness: Awareness
  /** Resolves once the local store has been read. After a rejection, another call tries again. */
  whenLoaded(): Promise<void>
  /** Resolves once all changes so far are durable in the local store; at once if there is none. */
  flush(options?: { signal?: AbortSignal }): Promise<void>
  /** Gives up this use. Edits made so far are still saved and sent. */
  close(): void
}

/** A document while user code holds it. */
export class Opened {
  readonly doc: Y.Doc
  readonly awareness: Awareness
  readonly local: LocalPresence
  readonly subdocs: Subdocs
  readonly #room: Room
  readonly #brought: OpenOptions
  #handles = 0
  #failure: SyncError | undefined

  constructor(room: Room, brought: OpenOptions) {
    this.#room = room
    this.#brought = brought
    this.doc = room.replica.hold(brought.doc)
    this.awareness = brought.awareness ?? new Awareness(this.doc)
    // The context's tick renews and expires presence, so this timer would only keep the process alive.
    if (!brought.awareness) clearInterval(this.awareness._checkInterval as number)
    this.local = new LocalPresence(room, this.awareness)
    this.subdocs = new Subdocs(room, this.doc)
    this.doc.on('destroy', this.#onDestroy)
  }

  /**
   * Yjs calls observers before it reports a change, so inside a transaction the room may not know of
   * one yet. Then this gives a promise for when it does.
   */
  get transactionEnd(): Promise<void> | undefined {
    if (!this.doc._transactionCleanups.length) return undefined
    return Promise.resolve().then(() => this.#room.replica.mend())
  }

  addHandle({ doc = this.doc, awareness = this.awareness }: OpenOptions): DocumentHandle {
    const room = this.#room
    if (doc !== this.doc || awareness !== this.awareness) {
      const message = `${JSON.stringify(room.docId)} is open with another doc or awareness; close that first`
      throw new SyncError('document-conflict', message)
    }
    this.#handles++
    let isOpen = true
    const unlessFailed = async (wait: () => Promise<void> | undefined): Promise<void> => {
      const { transactionEnd } = this
      if (transactionEnd) await transactionEnd
      if (!this.#failure) await wait()
      if (this.#failure) throw this.#failure
    }
    return {
      doc,
      awareness,
      whenLoaded: () => ignorable(unlessFailed(() => room.load())),
      flush: ({ signal } = {}) =>
        abortable(
          unlessFailed(() => room.stored?.flush()),
          signal,
        ),
      close: () => {
        if (isOpen) this.#handles--
        isOpen = false
        if (!this.transactionEnd?.then(this.#closeIfUnused)) this.#closeIfUnused()
      },
    }
  }

  /** With a failure, the handles' waiting methods reject from now on. */
  close(failure?: SyncError): void {
    const room = this.#room
    if (room.opened !== this) return
    room.opened = undefined
    this.#failure = failure
    this.doc.off('destroy', this.#onDestroy)
    this.subdocs.close()
    this.local.detach()
    room.replica.release()
    if (!this.#brought.awareness) room.guard(() => this.awareness.destroy())
    if (!this.#brought.doc && !this.doc.isDestroyed) room.guard(() => this.doc.destroy())
    room.unloadIfUnused()
  }

  readonly #closeIfUnused = (): void => {
    if (!this.#handles) this.close()
  }

  readonly #onDestroy = (): void =>
    this.close(new SyncError('closed', 'The Y.Doc was destroyed; open it again'))
}
