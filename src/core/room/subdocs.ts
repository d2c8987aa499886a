import type * as Y from 'yjs'
import { ignore } from '../../base/promises.js'
import type { Connection } from '../connection.js'
import type { DocumentHandle } from './opened.js'
import type { Room } from './room.js'

interface Child {
  handle: DocumentHandle
  /** The child's connections, by the parent's connection that each follows. */
  connections: Map<Connection, Connection>
}

/** Opens each loaded subdocument as a document of its own, named by its guid, and connects it as its parent is. */
export class Subdocs {
  readonly #room: Room
  readonly #doc: Y.Doc
  readonly #children = new Map<Y.Doc, Child>()

  constructor(room: Room, doc: Y.Doc) {
    this.#room = room
    this.#doc = doc
  }

  /** Apart from the constructor, so that a subdocument named like its parent finds the parent open. */
  start(): void {
    this.#doc.on('subdocs', this.#onSubdocs)
    for (const subdoc of this.#doc.subdocs) if (subdoc.shouldLoad) this.#open(subdoc, false)
  }

  follow(parent: Connection): void {
    for (const [subdoc, child] of this.#children) this.#connect(subdoc, child, parent)
  }

  followAccess(parent: Connection): void {
    for (const { connections } of this.#children.values()) {
      const child = connections.get(parent)
      if (child) child.peerAccess = parent.peerAccess
    }
  }

  unfollow(parent: Connection): void {
    for (const { connections } of this.#children.values()) {
      connections.get(parent)?.close()
      connections.delete(parent)
    }
  }

  close(): void {
    this.#doc.off('subdocs', this.#onSubdocs)
    for (const subdoc of this.#children.keys()) this.#release(subdoc)
  }

  readonly #onSubdocs = (
    { loaded, removed }: Record<'loaded' | 'removed', Set<Y.Doc>>,
    _doc: Y.Doc,
    { local }: Y.Transaction,
  ): void => {
    for (const subdoc of removed) this.#release(subdoc)
    for (const subdoc of loaded) if (!removed.has(subdoc)) this.#open(subdoc, local)
  }

  #open(subdoc: Y.Doc, isAskedHere: boolean): void {
    if (this.#children.has(subdoc)) return
    // With `autoLoad`, a client could make a server open any id. Server code has to call `load()`.
    if (this.#room.ctx.isServer && !isAskedHere) {
      subdoc.shouldLoad = false
      return
    }
    this.#room.guard(() => {
      const child = { handle: this.#room.ctx.open(subdoc.guid, { doc: subdoc }), connections: new Map() }
      this.#children.set(subdoc, child)
      for (const parent of this.#room.connections) this.#connect(subdoc, child, parent)
      // With nobody to sync with, the local store is all there is to load.
      if (child.connections.size || !this.#room.stored) return
      child.handle.whenLoaded().then(() => this.#room.guard(() => subdoc.emit('load', [subdoc])), ignore)
    })
  }

  #connect(subdoc: Y.Doc, child: Child, parent: Connection): void {
    const connection = parent.forSubdoc(subdoc.guid)
    if (!connection) return
    child.connections.set(parent, connection)
    // This settles Yjs's own `whenLoaded` and `whenSynced`.
    connection.on('status', (status) => subdoc.emit('sync', [status === 'synced', subdoc]))
  }

  #release(subdoc: Y.Doc): void {
    const child = this.#children.get(subdoc)
    this.#children.delete(subdoc)
    child?.handle.close()
    for (const connection of child?.connections.values() ?? []) connection.close()
  }
}
