import type { Awareness } from 'y-protocols/awareness'
import type * as Y from 'yjs'
import type { SyncError } from '../base/errors.js'
import type { Transport } from '../channel/transport.js'
import type { LinkedRoom, LinkHost } from '../link/host.js'
import type { Link } from '../link/link.js'
import type { Member, Position } from '../room/member.js'

/** A use of a document by code. */
export interface Held {
  readonly doc: Y.Doc
  readonly awareness: Awareness
  close(): void
}

/** What a connection needs of its document. */
export interface ConnectionHost<Connection> {
  readonly docId: string
  readonly room: LinkedRoom & { readonly fanout: Position & { versionOwedTo(member?: Member): number } }
  /** Set inside a transaction, whose edits the room does not know of yet. */
  readonly transactionEnd: Promise<void> | undefined
  open(): Held
  /** Starts to read the store. The result says when a transport may be used, and throws if it may not. */
  prepare(): (transport: Transport) => Promise<void>
  onActivity(now: number): void
  onSynced?(connection: Connection): void
  /** `isKnown` if it need not be printed for want of a listener. */
  onError(error: SyncError, connection: Connection, isKnown: boolean): void
  /** The connection is over. `announce` tells its listeners. */
  onClose(connection: Connection, reason: SyncError, announce: () => void): void
}

export type CreateLink = (host: LinkHost, room: LinkedRoom, transport: Transport) => Link
