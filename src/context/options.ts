import type * as Y from 'yjs'
import type { Limits } from '../base/limits.js'
import type { DocumentStorage } from '../storage/contract.js'

/** Your code that a context calls. */
export interface Hooks {
  /**
   * Writes a new document's first content into `doc`, before anyone is synced. If several writers
   * of one store create the document at once, the content of exactly one is kept.
   */
  firstContent?: (event: { docId: string; doc: Y.Doc }) => void | Promise<void>
}

/** Options of {@link createContext}. */
export interface ContextOptions {
  /** Where documents are kept. Without it they stay in memory until deleted or until the context closes. */
  storage?: DocumentStorage | undefined
  /** Changes to the default limits. */
  limits?: Partial<Limits> | undefined
  /** Your code that the context calls. */
  hooks?: Hooks | undefined
  /** Set to `false` to keep deleted content, as Yjs snapshots need. */
  gc?: boolean | undefined
}
