import type { Document, DocumentParts } from './document.js'

/** What differs between hosts. Whoever makes a context hands it these, and it works without any. */
export interface Parts extends DocumentParts {
  /** The kind of document that it makes, which in turn chooses the kinds of room and link. */
  Document?: typeof Document
  /** Does the work of `ctx.delete`. */
  delete?: (docId: string) => Promise<void>
}
