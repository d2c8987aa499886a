import * as Y from 'yjs'
import { describe, SyncError, toSyncError } from '../../base/errors.js'
import { ignorable, ignore } from '../../base/promises.js'
import type { StoredDocument } from '../../storage/contract.js'
import { isEmpty } from '../../updates/inspect.js'
import type { Connection } from '../connection.js'
import type { Context } from '../context.js'
import type { Link } from '../link/link.js'
import type { Change, Delivery } from './change.js'
import { Fanout } from './fanout.js'
import { Opened, type DocumentHandle, type OpenOptions } from './opened.js'
import { Presence } from './presence.js'
import { Replica } from './replica.js'

/** One document in one context: every change passes through here, to the store and to the peers. */
export class Room {
  readonly ctx: Context
  readonly docId: string
  readonly connections = new Set<Connection>()
  /** The links of those connections that are up. */
  readonly links = new Set<Link>()
  readonly replica: Replica
  readonly presence = new Presence(this)
  readonly fanout = new Fanout(this)
  readonly stored: StoredDocument | undefined
  opened: Opened | undefined
  /** How many changes there have been, and how many of them were local edits. */
  version = 0
  edits = 0
  /** How many updates have had to wait for one that is missing. */
  gaps = 0
  readonly #deletion: Promise<void> | undefined
  #lastSender: Connection | undefined
  #versionBeforeSender = 0
  #loading: Promise<void> | undefined
  #closing: Promise<void> | undefined

  constructor(ctx: Context, docId: string, deletion?: Promise<void>) {
    this.#deletion = deletion
    this.ctx = ctx
    this.docId = docId
    this.replica = new (ctx.options.Replica ?? Replica)(this)
    this.stored = ctx.options.storage?.open(docId, {
      clock: ctx.clock,
      keepsHistory: () => !this.replica.gc,
      firstContent: () => this.#firstContent(),
      state: async () => [await this.replica.diff(Uint8Array.of(0))],
      load: () => this.load(),
      onError: (error) => this.report(error),
      onStored: () => ctx.notify('stored', { docId }),
    })
  }

  /** Whether some peer has said that this end may only read. */
  get isReadOnly(): boolean {
    for (const { access } of this.connections) if (access === 'read') return true
    return false
  }

  /** The version of the latest change that this peer did not send itself. */
  versionOwedTo(connection: Connection): number {
    return connection === this.#lastSender ? this.#versionBeforeSender : this.version
  }

  open(options: OpenOptions): DocumentHandle {
    const isFirst = !this.opened
    const opened = (this.opened ??= new Opened(this, options))
    const handle = opened.addHandle(options)
    if (isFirst) opened.subdocs.start()
    void this.load()
    return handle
  }

  /** Loads once for all who wait. A failure is not remembered, so the next caller tries again. */
  load(): Promise<void> {
    return (this.#loading ??= ignorable(
      this.#read().catch((thrown: unknown) => {
        this.#loading = undefined
        const error = toSyncError(thrown, 'storage-failed', `Cannot load ${JSON.stringify(this.docId)}`)
        this.report(error)
        // The cause marks the message as one that peers are not shown.
        throw new SyncError(error.code, error.message, {
          retryable: error.retryable,
          cause: error.cause ?? error,
        })
      }),
    ))
  }

  /** Takes in what other servers have stored since the last read. */
  async refresh(source: Connection): Promise<void> {
    try {
      await this.load()
      const updates = (await this.stored?.read()) ?? []
      if (!this.#closing) this.replica.load(updates, { source, save: ignore })
    } catch (thrown) {
      this.report(toSyncError(thrown, 'storage-failed', `Cannot read ${JSON.stringify(this.docId)}`))
    }
  }

  publish({ update, kind }: Change, { source, save }: Delivery): void {
    const isReceived = kind !== 'edit' && kind !== 'cleanup'
    if (isReceived && save) save(update)
    else this.stored?.write(update)
    // What the first load brings is no change, and reaches each peer in its handshake.
    if (isReceived && !source) return
    if (kind === 'waiting') this.gaps++
    if (kind === 'waiting' || (kind === 'cleanup' && this.isReadOnly)) return

    const sender = kind === 'remote' ? source : undefined
    if (sender !== this.#lastSender) this.#versionBeforeSender = this.version
    this.#lastSender = sender
    this.version++
    if (kind === 'edit') this.edits++
    this.fanout.addUpdate(update, sender)
    if (kind === 'edit')
      for (const connection of this.connections) connection.notify('pending', connection.pending)
    const connection = isReceived ? source : undefined
    this.ctx.notify('change', { docId: this.docId, update, connection, identity: connection?.identity })
  }

  report(error: SyncError): void {
    this.ctx.report(error, { docId: this.docId })
  }

  /** Runs code that may call user listeners, where a throw would reach Yjs, the event loop or other rooms. */
  guard(action: () => void): void {
    try {
      action()
    } catch (thrown) {
      this.report(toSyncError(thrown, 'callback-failed', 'Work on a document threw'))
    }
  }

  /** Ends every use of the document, because it cannot go on. */
  evict(error: SyncError): void {
    if (error.code === 'document-damaged') this.report(error)
    this.opened?.close(error)
    for (const connection of this.connections) connection.close(error)
  }

  /** The room stays in the context until it is saved, so whoever returns meanwhile finds the same one. */
  unloadIfUnused(): void {
    if (this.#isUsed || this.#closing) return
    this.fanout.flush()
    const { version, stored } = this
    const loaded = this.#loading?.catch(ignore) ?? Promise.resolve()
    loaded
      .then(() => stored?.flush())
      .then(() => {
        if (this.#isUsed || !(stored ?? this.replica.isEmpty)) return
        if (version !== this.version) this.unloadIfUnused()
        else
          this.close().catch((thrown: unknown) =>
            this.report(toSyncError(thrown, 'storage-failed', 'Unload')),
          )
      }, ignore)
  }

  close(reason = new SyncError('closed', 'The document was unloaded')): Promise<void> {
    return (this.#closing ??= this.#close(reason))
  }

  get #isUsed(): boolean {
    for (const { isCluster } of this.connections) if (!isCluster) return true
    return !!this.opened
  }

  async #close(reason: SyncError): Promise<void> {
    this.ctx.forget(this)
    this.opened?.close(reason.code === 'document-deleted' ? reason : undefined)
    for (const connection of this.connections) if (!connection.isCluster) connection.close(reason)
    this.fanout.flush()
    try {
      await this.stored?.close()
    } finally {
      // Last, so that the other servers hear that everything is saved.
      for (const connection of this.connections) connection.close(reason)
    }
  }

  async #read(): Promise<void> {
    if (this.stored) {
      await this.#deletion
      const updates = await this.stored.read()
      if (this.stored.keepsHistory) this.replica.gc = false
      this.replica.load(updates, { save: ignore })
    } else {
      const bytes = await this.#firstContent()
      if (bytes) this.replica.load([{ bytes }], {})
    }
    if (!this.#closing) this.ctx.notify('load', { docId: this.docId })
  }

  async #firstContent(): Promise<Uint8Array | undefined> {
    const hook = this.ctx.options.hooks?.firstContent
    if (!hook) return undefined
    const doc = new Y.Doc({ gc: this.replica.gc })
    try {
      await hook({ docId: this.docId, doc })
    } catch (cause) {
      throw new SyncError('callback-failed', `The firstContent hook threw: ${describe(cause)}`, { cause })
    }
    const update = Y.encodeStateAsUpdate(doc)
    return isEmpty(update) ? undefined : update
  }
}
