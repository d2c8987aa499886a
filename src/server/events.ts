import type { SyncError } from '../base/errors.js'
import type { Connection } from '../core/connection.js'
import type { ChangeEvent, DocumentEvent, EventSubject } from '../core/context.js'

/** One client's use of one document. */
export interface ConnectionEvent<Identity = unknown> {
  /** The document. */
  docId: string
  /** The server's end of the link: set its `peerAccess`, send it a stateless message, or close it. */
  connection: Connection
  /** What `authorize` gave as the identity. */
  identity: Identity | undefined
}

/** The events of a {@link Server}. */
export interface ServerEvents<Identity = unknown> {
  /**
   * A client has been granted a document. Its link is not up yet, so `sendStateless` returns false
   * here: to greet the client, send from `connection.once('synced', ...)`.
   */
  connect: [event: ConnectionEvent<Identity>]
  /** Its connection is over. */
  disconnect: [
    event: ConnectionEvent<Identity> & {
      /** Why. */
      reason: SyncError
    },
  ]
  /** A document changed, by the given Yjs update. There is no `connection` if server code made the change. */
  change: [event: ChangeEvent & Partial<ConnectionEvent<Identity>>]
  /** A group of changes became durable. */
  stored: [event: DocumentEvent]
  /** A client, perhaps one that may only read, sent a message that is no part of the document. */
  stateless: [
    event: ConnectionEvent<Identity> & {
      /** The message. */
      payload: string
    },
  ]
  /** Something failed. With no listener, the failures that no client caused go to `console.error`. */
  error: [error: SyncError, source: Partial<EventSubject>]
}

/** The server, as its parts see it. */
export interface EventSink {
  notify<Name extends keyof ServerEvents>(name: Name, ...values: ServerEvents[Name]): boolean
  report(error: SyncError, source?: Partial<EventSubject>): void
}
