import type { Awareness } from 'y-protocols/awareness'
import type * as Y from 'yjs'

/** Options of `ctx.open`. */
export interface OpenOptions {
  /** Your own document. It takes in what the context has, and is never destroyed for you. */
  doc?: Y.Doc
  /** The same as `doc`, as Hocuspocus and Tiptap call it. */
  document?: Y.Doc
  /** Your own presence, for that document. It is never destroyed for you. */
  awareness?: Awareness
}

/** One use of a document. All open handles of an id share the same `doc` and `awareness`. */
export interface DocumentHandle {
  /** The document. It can be edited at once, even before it has loaded. */
  readonly doc: Y.Doc
  /** Who is here. This client is shown to others once it sets a local state. */
  readonly awareness: Awareness
  /** Resolves once the local store has been read. After a rejection, another call tries again. */
  whenLoaded(): Promise<void>
  /** Resolves once all changes so far, those in loaded subdocuments too, are durable in the local store; at once if there is none. */
  flush(options?: { signal?: AbortSignal }): Promise<void>
  /** Gives up this use. Edits made so far are still saved and sent. */
  close(): void
}
