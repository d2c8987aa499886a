import type { Awareness } from 'y-protocols/awareness'
import type * as Y from 'yjs'
import { Emitter } from '../base/emitter.js'
import { handleConnector, SyncError } from '../index.js'
import type { Connection, ConnectionOptions, Context, DocumentEvent } from '../index.js'
import type { DocumentHandle, OpenOptions, TransportFactory } from '../index.js'
import { confirmedByPeer, confirmedByStore } from './confirm.js'
import { Flusher } from './flusher.js'
import { isSame, statusOf, type Status, type StatusEvent } from './status.js'

/** Options of {@link createProvider}: those of `handleConnector` and of `ctx.open`, and one more. */
export interface ProviderOptions extends ConnectionOptions, OpenOptions {
  /** Set to `false` to stay offline until `connect()`. */
  connect?: boolean | undefined
}

/** The events of a {@link Provider}. */
export interface ProviderEvents {
  /** The status, `readOnly` or the error changed. It never fires during an edit. */
  status: [event: StatusEvent]
}

/** A connection, and what is known only for as long as it lasts. */
interface Session {
  connection: Connection
  confirmation: Flusher
  isFirstAttempt: boolean
  ending?: SyncError
}

/** An open document, its connection and one status for both. Make one with {@link createProvider}. */
export class Provider extends Emitter<ProviderEvents> {
  /** The document. It can be edited at once. */
  readonly doc: Y.Doc
  /** Who is here. Editors keep their carets in it. */
  readonly awareness: Awareness
  /** The document's handle, for `whenLoaded()` and the local store's `flush()`. */
  readonly handle: DocumentHandle
  readonly #ctx: Context
  readonly #docId: string
  readonly #dial: () => Connection
  readonly #origin: unknown
  readonly #store: Flusher
  #session: Session | undefined
  #state: StatusEvent = { status: 'offline', readOnly: false, error: undefined }
  #announced = this.#state
  #isDestroyed = false

  /** @internal */
  constructor(ctx: Context, docId: string, factory: TransportFactory, options: ProviderOptions) {
    super()
    if (typeof (ctx as Partial<Context> | undefined)?.open !== 'function') {
      throw new SyncError('invalid-argument', 'Pass a context from createContext(), an id and a connector')
    }
    const { doc, awareness, connect = true, ...connectionOptions } = options
    const handle = (this.handle = ctx.open(docId, { doc, awareness }))
    this.doc = handle.doc
    this.awareness = handle.awareness
    this.#ctx = ctx
    this.#docId = docId
    this.#origin = options.origin
    this.#dial = () => handleConnector(ctx, docId, factory, connectionOptions)
    this.#store = new Flusher(() => confirmedByStore(handle), this.#refresh)
    ctx.on('load', this.#onStoreWorks).on('stored', this.#onStoreWorks)
    this.doc.on('update', this.#onUpdate)
    this.doc.on('destroy', this.#onDocDestroyed)
    try {
      if (connect) this.connect()
      else this.#store.request()
    } catch (error) {
      this.destroy()
      throw error
    }
  }

  /** What to tell the user. */
  get status(): Status {
    return this.#state.status
  }

  /** Whether the peer last said that this end may only read. It outlasts the link, so lock the editor by it. */
  get readOnly(): boolean {
    return this.#state.readOnly
  }

  /** The cause, while the status is `'failed'`. */
  get error(): SyncError | undefined {
    return this.#state.error
  }

  /** The connection, for its `flush()` and its events. There is none after `disconnect()`. */
  get connection(): Connection | undefined {
    return this.#session?.connection
  }

  /** Connects after `disconnect()`, or after a failure that ended the connection. Otherwise does nothing. */
  connect(): void {
    if (this.#isDestroyed) throw new SyncError('closed', 'The provider was destroyed; create a new one')
    if (this.connection && this.connection.status !== 'closed') return
    const connection = this.#dial()
    const confirmation = new Flusher(() => confirmedByPeer(connection), this.#refresh)
    const session: Session = { connection, confirmation, isFirstAttempt: connection.status !== 'closed' }
    this.#session = session
    connection.on('status', (status) => {
      if (status === 'connecting' || status === 'syncing' || status === 'closed') return
      session.isFirstAttempt = false
      this.#check()
    })
    connection.on('close', (reason) => {
      session.isFirstAttempt = false
      if (reason.code !== 'closed') session.ending = reason
      this.#check()
    })
    connection.on('access', () => {
      confirmation.error = undefined
      this.#check()
    })
    // Edits of subdocuments show only here.
    connection.on('pending', (count) => count && this.#check())
    this.#refresh()
  }

  /** Goes offline. The document stays open, and its edits go out after the next `connect()`. */
  disconnect(): void {
    const { connection } = this
    this.#session = undefined
    connection?.close()
    this.#check()
  }

  /** Disconnects and closes the document. To be sure of delivery, wait for `'saved'` first. */
  destroy(): void {
    if (this.#isDestroyed) return
    this.#isDestroyed = true
    this.disconnect()
    this.removeAllListeners()
    this.#ctx.off('load', this.#onStoreWorks).off('stored', this.#onStoreWorks)
    this.doc.off('update', this.#onUpdate)
    this.doc.off('destroy', this.#onDocDestroyed)
    this.handle.close()
  }

  /** @internal */
  report(error: SyncError): void {
    console.error(error)
  }

  /** Asks whoever keeps the edits now: the peer, or else the local store. */
  #check(): void {
    if (this.#session?.connection.synced) this.#session.confirmation.request()
    else if (!this.#isDestroyed) this.#store.request()
    this.#refresh()
  }

  readonly #onUpdate = (_update: Uint8Array, origin: unknown): void => {
    if (!this.connection || origin !== (this.#origin ?? this.connection)) this.#check()
  }

  readonly #onStoreWorks = ({ docId }: DocumentEvent): void => {
    if (docId === this.#docId && this.#store.error) this.#store.request()
  }

  readonly #onDocDestroyed = (): void => {
    this.connection?.close(new SyncError('closed', 'The Y.Doc was destroyed; open it again'))
  }

  readonly #refresh = (): void => {
    const { connection, confirmation, isFirstAttempt = false, ending } = this.#session ?? {}
    this.#state = statusOf({
      connection,
      isFirstAttempt,
      ending,
      // A new connection assumes that it may write, until its handshake says otherwise.
      readOnly: connection?.synced ? connection.access === 'read' : this.readOnly,
      isUnconfirmed: !!confirmation?.isBusy,
      refusal: confirmation?.error,
      storeFailure: this.#store.error,
    })
    // Not at once: an edit comes from inside an editor's update, where a listener may not touch the editor.
    if (!isSame(this.#state, this.#announced)) void Promise.resolve().then(this.#announce)
  }

  readonly #announce = (): void => {
    if (!isSame(this.#state, this.#announced)) this.notify('status', (this.#announced = this.#state))
  }
}

/**
 * Opens a document and connects it. Hand the result to Tiptap or BlockNote as their `provider`, and to
 * Lexical through {@link lexicalProviderFactory}.
 */
export function createProvider(
  ctx: Context,
  docId: string,
  factory: TransportFactory,
  options: ProviderOptions = {},
): Provider {
  return new Provider(ctx, docId, factory, options)
}
