import type { SyncError } from '../base/errors.js'
import type { ChangeEvent, Connection, DocumentEvent, EventSubject } from '../index.js'

/** One client's use of one document. */
export interface ConnectionEvent<Identity = unknown> {
  /** The document. */
  docId: string
  /** The server's end of the link: set its `peerAccess`, send it a stateless message, or close it. */
  connection: Connection
  /** What `authorize` gave as the identity. */
  identity: Identity | undefined
}

/** A client was turned away, or went past a limit. */
export interface RefusalEvent<Identity = unknown> {
  /** Why. Its message quotes whatever in it the client chose. */
  reason: SyncError
  /** The document, if the client had named one. It is the client's text, and may be no valid id. */
  docId: string | undefined
  /** The status of the answer, if an HTTP request was refused. */
  status?: number | undefined
  /** What `authorize` gave as the identity, if the client had been let in. */
  identity?: Identity | undefined
}

/** The events of a server. */
export interface ServerEvents<Identity = unknown> {
  /**
   * A client has been granted a document. Its link is not up yet, so `sendStateless` returns false
   * here: to greet the client, send from `connection.once('synced', ...)`.
   */
  connect: [
    event: ConnectionEvent<Identity> & {
      /** Set if the client was already there, and a Durable Object has woken. */
      resumed?: true
    },
  ]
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
  /** A client was turned away, lost its access, or went past a limit. */
  refusal: [event: RefusalEvent<Identity>]
  /** Something failed. With no listener, the failures that no client caused go to `console.error`. */
  error: [error: SyncError, source: Partial<EventSubject>]
}

/** The server, as its parts see it. */
export interface EventSink {
  notify<Name extends keyof ServerEvents>(name: Name, ...values: ServerEvents[Name]): boolean
  refuse(event: RefusalEvent): void
  report(error: SyncError, source?: Partial<EventSubject>): void
}
