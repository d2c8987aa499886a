import { Awareness } from 'y-protocols/awareness'
import type * as Y from 'yjs'
import { SyncError } from '../base/errors.js'
import { abortable, ignorable } from '../base/promises.js'
import { AwarenessBinding } from '../presence/awareness.js'
import type { Member } from '../room/member.js'
import type { Room } from '../room/room.js'
import type { DocumentHandle, OpenOptions } from './handle.js'
import { Subdocs, type SubdocsHost } from './subdocs.js'

export interface OpenDocHost extends SubdocsHost {
  readonly docId: string
  readonly room: Room
  /** The origin of changes that no peer caused. */
  readonly origin: unknown
  onDamaged(error: SyncError): void
  /** User code holds the document no longer. `release` lets go of it. */
  onReleased(release: () => void): void
}

/** A document while user code holds it: the `Y.Doc` and `Awareness` that all its handles share. */
export class OpenDoc {
  readonly doc: Y.Doc
  readonly awareness: Awareness
  readonly binding: AwarenessBinding
  readonly subdocs: Subdocs
  readonly #host: OpenDocHost
  readonly #brought: OpenOptions
  #handles = 0
  #isOpen = true
  #failure: SyncError | undefined

  constructor(host: OpenDocHost, brought: OpenOptions) {
    const { room } = host
    this.#host = host
    this.#brought = brought
    // Taken first, since holding the document merges in what peers have written.
    const own = [...(brought.doc?.subdocs ?? [])].filter(
      ({ autoLoad, store }) => !autoLoad || store.clients.size,
    )
    this.doc = room.hold(brought.doc, (error) => host.onDamaged(error))
    this.awareness = brought.awareness ?? new Awareness(this.doc)
    // The context's tick renews and expires presence, so this timer would only keep the process alive.
    if (!brought.awareness) clearInterval(this.awareness._checkInterval as number)
    this.binding = new AwarenessBinding(room.presence, this.awareness, {
      originOf: (path) => (path as Member | undefined)?.origin ?? host.origin,
      guard: (action) => room.guard(action),
    })
    this.subdocs = new Subdocs(host, this.doc, own)
    this.doc.on('destroy', this.#onDestroy)
  }

  /**
   * Yjs calls observers before it reports a change, so inside a transaction the room may not know of
   * one yet. Then this gives a promise for when it does.
   */
  get transactionEnd(): Promise<void> | undefined {
    const { room } = this.#host
    if (!this.doc._transactionCleanups.length) return undefined
    return Promise.resolve().then(() => void room.content.tick(room.env.clock.now()))
  }

  addHandle({ doc = this.doc, awareness = this.awareness }: OpenOptions): DocumentHandle {
    const { room, docId } = this.#host
    if (doc !== this.doc || awareness !== this.awareness) {
      const message = `${JSON.stringify(docId)} is open with another doc or awareness; close that first`
      throw new SyncError('document-conflict', message)
    }
    this.#handles++
    let isOpen = true
    const unlessFailed = async (wait: () => unknown): Promise<void> => {
      const { transactionEnd } = this
      if (transactionEnd) await transactionEnd
      if (!this.#failure) await wait()
      if (this.#failure) throw this.#failure
    }
    const handle: DocumentHandle = {
      doc,
      awareness,
      whenLoaded: () => ignorable(unlessFailed(() => room.load())),
      flush: ({ signal } = {}) =>
        abortable(
          unlessFailed(() => room.stored?.flushFamily()),
          signal,
        ),
      close: () => {
        if (isOpen) this.#handles--
        isOpen = false
        if (!this.transactionEnd?.then(this.#closeIfUnused)) this.#closeIfUnused()
      },
    }
    // As on an emitter: Vue must not wrap it, or it would wrap the document too.
    return Object.defineProperty(handle, Symbol.toStringTag, { value: 'DocumentHandle' })
  }

  /** With a failure, the handles' waiting methods reject from now on. */
  close(failure?: SyncError): void {
    const { room } = this.#host
    if (!this.#isOpen) return
    this.#isOpen = false
    this.#failure = failure
    this.doc.off('destroy', this.#onDestroy)
    this.#host.onReleased(() => {
      this.subdocs.close()
      this.binding.detach()
      room.release()
      if (!this.#brought.awareness) room.guard(() => this.awareness.destroy())
      if (!this.#brought.doc && !this.doc.isDestroyed) room.guard(() => this.doc.destroy())
    })
  }

  readonly #closeIfUnused = (): void => {
    if (!this.#handles) this.close()
  }

  readonly #onDestroy = (): void =>
    this.close(new SyncError('closed', 'The Y.Doc was destroyed; open it again'))
}
