import * as Y from '../updates/yjs.js'
import { SyncError } from '../base/errors.js'
import { ignore } from '../base/promises.js'
import type { Connection } from '../connection/connection.js'
import type { Room } from '../room/room.js'
import type { DocumentHandle } from './handle.js'

export interface SubdocsHost {
  readonly room: Room
  readonly connections: ReadonlySet<Connection>
  /** With `autoLoad`, a client could make a server open any id. There, code has to call `load()`. */
  readonly autoLoads: boolean
  /** Opens a subdocument's id with it, or with the `Y.Doc` that has that id open already. */
  openChild(subdoc: Y.Doc): DocumentHandle
  /** Connects a subdocument as `parent` is, if its factory can carry one. */
  connectChild(guid: string, parent: Connection): Connection | undefined
  /** Closes a subdocument's connection, once it has nothing pending and unless it is wanted again. */
  retireChild(connection: Connection): void
}

interface Child {
  handle: DocumentHandle
  /** Each undoes something that was set up for it. */
  undo: (() => unknown)[]
}

/** Opens each loaded subdocument as a document of its own, named by its guid, and connects it as its parent is. */
export class Subdocs {
  readonly #host: SubdocsHost
  readonly #doc: Y.Doc
  readonly #own: Y.Doc[]
  readonly #children = new Map<Y.Doc, Child>()

  /** `own` are subdocuments that local code brought with the document. */
  constructor(host: SubdocsHost, doc: Y.Doc, own: Y.Doc[]) {
    this.#host = host
    this.#doc = doc
    this.#own = own
  }

  /** Apart from the constructor, so that a subdocument named like its parent finds the parent open. */
  start(): void {
    this.#watch(this.#doc, new Set(this.#own.splice(0)))
  }

  has(guid: string): boolean {
    return [...this.#children.keys()].some((subdoc) => subdoc.guid === guid)
  }

  follow(parent: Connection): void {
    for (const [subdoc, child] of this.#children) this.#connect(subdoc, child, parent)
  }

  close(): void {
    this.#doc.off('subdocs', this.#onSubdocs)
    for (const subdoc of this.#children.keys()) this.#release(subdoc)
  }

  #watch(doc: Y.Doc, own: Set<Y.Doc>): void {
    doc.on('subdocs', this.#onSubdocs)
    for (const subdoc of doc.subdocs) {
      this.#renumber(subdoc, doc)
      if (subdoc.shouldLoad) this.#open(subdoc, own.has(subdoc))
    }
  }

  readonly #onSubdocs = (
    { added, loaded, removed }: Record<'added' | 'loaded' | 'removed', Set<Y.Doc>>,
    doc: Y.Doc,
    { local }: Y.Transaction,
  ): void => {
    for (const subdoc of added) this.#renumber(subdoc, doc)
    for (const subdoc of removed) this.#release(subdoc)
    for (const subdoc of loaded) if (!removed.has(subdoc)) this.#open(subdoc, local)
  }

  /** Yjs gives a subdocument its parent's client id, so one that is loaded again would use the same clocks twice. */
  #renumber(subdoc: Y.Doc, parent: Y.Doc): void {
    if (subdoc.clientID !== parent.clientID) return
    subdoc.clientID = Math.floor(this.#host.room.env.clock.random() * 2 ** 32)
  }

  #open(subdoc: Y.Doc, isAskedHere: boolean): void {
    const host = this.#host
    if (this.#children.has(subdoc)) return
    if (!isAskedHere && !host.autoLoads) {
      subdoc.shouldLoad = false
      return
    }
    host.room.guard(() => {
      const child: Child = { handle: host.openChild(subdoc), undo: [] }
      this.#children.set(subdoc, child)
      if (child.handle.doc !== subdoc) this.#mirror(subdoc, child)
      for (const parent of host.connections) this.#connect(subdoc, child, parent)
      // With nobody to sync with, the local store is all there is to load.
      if (this.#connectionsOf(subdoc).length || !host.room.stored) return
      child.handle.whenLoaded().then(() => host.room.guard(() => subdoc.emit('load', [subdoc])), ignore)
    })
  }

  /** While a subdocument is moved, two `Y.Doc`s have its guid. The later follows the earlier until that goes. */
  #mirror(subdoc: Y.Doc, child: Child): void {
    const first = child.handle.doc
    for (
      let doc: Y.Doc | null | undefined = subdoc;
      doc;
      doc = (doc._item?.parent as Y.Map<unknown> | undefined)?.doc
    ) {
      if (doc === subdoc || doc.guid !== subdoc.guid) continue
      this.#release(subdoc)
      throw new SyncError('document-conflict', `${JSON.stringify(subdoc.guid)} is a subdocument of itself`)
    }
    for (const [from, to] of [
      [subdoc, first],
      [first, subdoc],
    ] as [Y.Doc, Y.Doc][]) {
      const copy = (update: Uint8Array, origin?: unknown): unknown =>
        origin === child || Y.applyUpdate(to, update, child)
      copy(Y.encodeStateAsUpdate(from, Y.encodeStateVector(to)))
      from.on('update', copy)
      child.undo.push(() => from.off('update', copy))
    }
    const takeOver = (): void => {
      this.#release(subdoc)
      if (!subdoc.isDestroyed) this.#open(subdoc, true)
    }
    first.on('destroy', takeOver)
    // Nothing else opens the subdocuments of the later one.
    this.#watch(subdoc, new Set())
    child.undo.push(() => {
      first.off('destroy', takeOver)
      subdoc.off('subdocs', this.#onSubdocs)
      for (const each of subdoc.subdocs) this.#release(each)
    })
  }

  #connectionsOf({ guid }: Y.Doc): Connection[] {
    return [...this.#host.connections].flatMap(({ children }) => children?.get(guid) ?? [])
  }

  #connect(subdoc: Y.Doc, child: Child, parent: Connection): void {
    const connection = this.#host.connectChild(subdoc.guid, parent)
    if (!connection) return
    const onStatus = (): void => this.#reportSync(subdoc, child)
    connection.on('status', onStatus)
    child.undo.push(() => connection.off('status', onStatus))
    if (connection.synced) onStatus()
  }

  /** Settles Yjs's own `whenLoaded` and `whenSynced`, which promise that the content is there. */
  #reportSync(subdoc: Y.Doc, child: Child): void {
    const { room } = this.#host
    const emit = (isSynced: boolean): void => room.guard(() => subdoc.emit('sync', [isSynced, subdoc]))
    const all = this.#connectionsOf(subdoc).filter(({ status }) => status !== 'closed')
    const direct = all.filter(({ medium }) => !medium.broadcast)
    const synced = (direct.length ? direct : all).find(({ synced }) => synced)
    const stop = synced?.link?.whenAnswered?.(subdoc, () => emit(true))
    if (stop) child.undo.push(stop)
    else emit(!!synced)
  }

  #release(subdoc: Y.Doc): void {
    const child = this.#children.get(subdoc)
    if (!child) return
    this.#children.delete(subdoc)
    for (const undo of child.undo) undo()
    child.handle.close()
    for (const connection of this.#connectionsOf(subdoc)) this.#host.retireChild(connection)
  }
}
