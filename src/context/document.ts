import * as Y from '../updates/yjs.js'
import type { Env } from '../base/env.js'
import { describe, isEnding, SyncError, toSyncError } from '../base/errors.js'
import { ignore } from '../base/promises.js'
import type { Transport, TransportFactory } from '../channel/transport.js'
import { Connection } from '../connection/connection.js'
import type { ConnectionHost } from '../connection/host.js'
import type { ConnectionOptions } from '../connection/options.js'
import { GroupLink } from '../link/group/group-link.js'
import type { LinkedRoom, LinkHost } from '../link/host.js'
import type { Link } from '../link/link.js'
import { PairLink } from '../link/pair/pair-link.js'
import type { Member } from '../room/member.js'
import { Room, type RoomHost, type RoomOptions } from '../room/room.js'
import type { ServingOptions } from '../serving/room.js'
import type { Past, StoredDocument } from '../storage/contract.js'
import { isEmpty } from '../updates/encoded.js'
import type { ContextEvents, EventSubject } from './events.js'
import type { DocumentHandle, OpenOptions } from './handle.js'
import { OpenDoc, type OpenDocHost } from './open-doc.js'
import type { ContextOptions } from './options.js'
import type { Ticked, Ticker } from './ticker.js'

export interface DocumentParts extends ServingOptions {
  /** Whether to open a subdocument that a peer has marked `autoLoad`. By default, until a transport is accepted. */
  autoLoads?: boolean | undefined
  /** The earlier lives of documents, where there is no store to keep them. */
  pasts?: Map<string, Past> | undefined
}

/** What a document needs of its context. */
export interface DocumentHost {
  readonly env: Env
  readonly options: ContextOptions
  readonly parts: DocumentParts
  readonly ticker: Ticker
  /** Finds or makes another document. */
  document(docId: string): Document
  forget(document: Document): void
  notify<Name extends keyof ContextEvents>(name: Name, ...values: ContextEvents[Name]): unknown
  report(error: SyncError, source: Partial<EventSubject>, isKnown?: boolean): void
}

/** One document in one context: its room, and those who use it. It leaves memory once it is unused and saved. */
export class Document implements RoomHost, ConnectionHost<Connection>, OpenDocHost, Ticked {
  readonly room: Room
  readonly connections = new Set<Connection>()
  readonly ctx: DocumentHost
  /** Stands in for the `firstContent` hook during one load. */
  seed: Uint8Array | undefined
  #opened: OpenDoc | undefined
  #closing: Promise<void> | undefined

  /** `ready` resolves when an earlier document of this id is out of the store. */
  constructor(
    ctx: DocumentHost,
    readonly docId: string,
    readonly ready: Promise<void> | undefined,
  ) {
    const { env, options } = ctx
    this.ctx = ctx
    const { gc = true, storage } = options
    this.room = this.createRoom({ docId, env, gc, origin: ctx, storage })
    this.room.past ??= ctx.parts.pasts?.get(docId)
  }

  get origin(): unknown {
    return this.ctx
  }

  get autoLoads(): boolean {
    return this.ctx.parts.autoLoads ?? true
  }

  get isReadOnly(): boolean {
    for (const { access } of this.connections) if (access === 'read') return true
    return false
  }

  get transactionEnd(): Promise<void> | undefined {
    return this.#opened?.transactionEnd
  }

  open(options: OpenOptions = {}): DocumentHandle {
    try {
      const isFirst = !this.#opened
      const opened = (this.#opened ??= new OpenDoc(this, options))
      const handle = opened.addHandle(options)
      if (isFirst) opened.subdocs.start()
      void this.room.load()
      return handle
    } finally {
      this.unloadIfUnused()
    }
  }

  connect(source: TransportFactory | Transport, options: ConnectionOptions, parent?: Connection): Connection {
    const connection = new Connection(this, source, options, (...values) => this.createLink(...values))
    connection.parent = parent
    if (parent) (parent.children ??= new Map()).set(this.docId, connection)
    this.connections.add(connection)
    this.ctx.ticker.add(this)
    connection.start()
    if (connection.status !== 'closed') this.#opened?.subdocs.follow(connection)
    return connection
  }

  /** Ends every use of the document, because it cannot go on. */
  onDamaged(error: SyncError): void {
    this.onError(error)
    this.#opened?.close(error)
    for (const connection of this.all) connection.close(error)
  }

  close(reason = new SyncError('closed', 'The document was unloaded')): Promise<void> {
    return (this.#closing ??= this.end(reason))
  }

  tick(now: number): boolean {
    const { room } = this
    let isWanted = this.all.length > 0
    room.guard(() => {
      isWanted = room.content.tick(now) || isWanted
      this.#opened?.binding.renew(now)
      room.presence.expire(now)
      for (const connection of this.all) connection.tick(now)
    })
    return isWanted || (!this.#opened && room.presence.known.size > 0)
  }

  onWake(): void {
    for (const { link } of this.all) this.room.guard(() => link?.onWake())
  }

  // What the room asks for and tells.

  async firstContent(): Promise<Uint8Array | undefined> {
    const hook = this.ctx.options.hooks?.firstContent
    if (this.seed || !hook) return this.seed
    const doc = new Y.Doc({ gc: this.room.gc })
    try {
      await hook({ docId: this.docId, doc })
    } catch (cause) {
      throw new SyncError('callback-failed', `The firstContent hook threw: ${describe(cause)}`, { cause })
    }
    await this.#seedChildren(doc, [this.docId])
    const update = Y.encodeStateAsUpdate(doc)
    return isEmpty(update) ? undefined : update
  }

  onLoad(): void {
    this.ctx.notify('load', { docId: this.docId })
  }

  onChange(update: Uint8Array, from: Member | undefined, isEdit: boolean): void {
    const connection = (from as Link | undefined)?.host as Connection | undefined
    const identity = (connection ?? from)?.identity
    if (isEdit) for (const each of this.connections) each.onPending()
    this.ctx.notify('change', { docId: this.docId, update, connection, identity })
  }

  onStored(): void {
    this.ctx.notify('stored', { docId: this.docId })
  }

  onEnded(reason: SyncError): void {
    this.close(reason).catch(ignore)
  }

  onError(error: SyncError, connection?: Connection, isKnown?: boolean): void {
    const { docId } = this
    this.ctx.report(
      error,
      connection ? { docId, connection, identity: connection.identity } : { docId },
      isKnown,
    )
  }

  // What connections ask for and tell.

  prepare(): (transport: Transport) => Promise<void> {
    const { parts, env } = this.ctx
    const { stored } = this.room
    const loaded = this.room.load()
    return async ({ role }) => {
      if (role === 'accepted') parts.autoLoads = false
      await (role === 'dialled' && stored ? stored.waitAsCache(loaded, env.heartbeatMs / 2) : loaded)
    }
  }

  onActivity(now: number): void {
    this.ctx.ticker.tickIfLate(now)
  }

  onClose(connection: Connection, reason: SyncError, announce: () => void): void {
    this.connections.delete(connection)
    // Other tabs may have started afresh, and must not be handed the life that the server says is over.
    if (isEnding(reason.code) && connection.medium.role === 'dialled')
      for (const each of this.connections) if (each.medium.broadcast) each.close(reason)
    // One with edits that it could not deliver stays, so that its parent's `flush()` says so.
    if (!connection.pending) connection.parent?.children?.delete(this.docId)
    announce()
    this.unloadIfUnused()
  }

  // What the open document and its subdocuments ask for and tell.

  onReleased(release: () => void): void {
    this.#opened = undefined
    release()
    if (!this.#closing) this.ctx.ticker.add(this)
    this.unloadIfUnused()
  }

  openChild(subdoc: Y.Doc): DocumentHandle {
    const child = this.ctx.document(subdoc.guid)
    this.room.stored?.addChild(child.room.stored as StoredDocument)
    return child.open(child.#opened ? {} : { doc: subdoc })
  }

  connectChild(guid: string, parent: Connection): Connection | undefined {
    const { source, options, peerAccess, children } = parent
    const known = children?.get(guid)
    if (known && known.status !== 'closed') return known
    for (let above: Connection | undefined = parent; above; above = above.parent)
      if (above.docId === guid) return undefined
    if (!(source as TransportFactory).subdocs) return undefined
    return this.ctx.document(guid).connect(source, { ...options, peerAccess }, parent)
  }

  retireChild(connection: Connection): void {
    const close = (): unknown => this.#opened?.subdocs.has(connection.docId) === true || connection.close()
    if (!connection.pending) return void close()
    // If the edits are refused they wait, as any others do, for access to be granted.
    connection.flush().then(() => this.retireChild(connection), ignore)
  }

  protected createRoom(options: RoomOptions): Room {
    return new Room(options, this)
  }

  protected createLink(host: LinkHost, room: LinkedRoom, transport: Transport): Link {
    return new (transport.broadcast ? GroupLink : PairLink)(host, room, transport)
  }

  protected get all(): Connection[] {
    return [...this.connections]
  }

  protected get isUsed(): boolean {
    return this.connections.size > 0 || !!this.#opened
  }

  /** They are saved before their parent, so that whoever finds the parent finds them. */
  async #seedChildren({ subdocs }: Y.Doc, above: string[]): Promise<void> {
    for (const subdoc of subdocs) {
      if (!subdoc.store.clients.size || above.includes(subdoc.guid)) continue
      await this.#seedChildren(subdoc, [...above, subdoc.guid])
      const child = this.ctx.document(subdoc.guid)
      const seed = (child.seed = Y.encodeStateAsUpdate(subdoc))
      await child.room.load().finally(() => (child.seed = undefined))
      // It had been opened before, and found empty.
      if (child.room.content.isEmpty) await child.room.receive([seed], {})
      child.unloadIfUnused()
    }
  }

  /** The document stays in the context until it is saved, so whoever returns meanwhile finds the same one. */
  protected unloadIfUnused(): void {
    const { fanout, stored } = this.room
    if (this.isUsed || this.#closing) return
    fanout.flush()
    const { version } = fanout
    this.room.settle().then(() => {
      if (this.isUsed || !(stored ?? this.room.content.isEmpty)) return
      if (version !== fanout.version) return this.unloadIfUnused()
      this.close().catch((thrown: unknown) => this.onError(toSyncError(thrown, 'storage-failed', 'Unload')))
    }, ignore)
  }

  protected async end(reason: SyncError): Promise<void> {
    this.ctx.forget(this)
    this.room.isClosing = true
    // First, or a provider would close its own for the lesser reason that the Y.Doc was destroyed.
    if (isEnding(reason.code)) for (const connection of this.connections) connection.close(reason)
    this.#opened?.close(isEnding(reason.code) ? reason : undefined)
    for (const connection of this.connections) connection.close(reason)
    this.ctx.ticker.delete(this)
    await this.room.close()
  }
}
