import type { SyncError } from '../base/errors.js'
import type { Connection } from '../connection/connection.js'

/** An event about a document. */
export interface DocumentEvent {
  /** The document. */
  docId: string
}

/** The document and the peer that an event is about. */
export interface EventSubject extends DocumentEvent {
  /** The connection, unless the event is local. */
  connection?: Connection | undefined
  /** That connection's `identity` option. */
  identity?: unknown
}

/** A change to a document. */
export interface ChangeEvent extends EventSubject {
  /** The change, as a Yjs update. */
  update: Uint8Array
}

/** The events of a {@link Context}. */
export interface ContextEvents {
  /** A document has been loaded. */
  load: [event: DocumentEvent]
  /** A document has left memory. */
  unload: [event: DocumentEvent]
  /** A document changed. */
  change: [event: ChangeEvent]
  /** A group of changes became durable. */
  stored: [event: DocumentEvent]
  /** Something failed. With no listener, what cannot mend itself goes to `console.error`. */
  error: [error: SyncError, source: Partial<EventSubject>]
}
