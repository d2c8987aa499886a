import type { Connection } from '../connection.js'

/** Something new in a document, on its way to the store and to the other peers. */
export interface Change {
  update: Uint8Array
  /**
   * - `edit`: made by local code.
   * - `remote`: all from one peer, which need not be sent it.
   * - `mixed`: a peer's update together with others that had waited for it. Every peer needs it.
   * - `cleanup`: Yjs removed redundant formatting by itself.
   * - `waiting`: depends on something unseen. It is stored now, and forwarded once it applies.
   */
  kind: 'edit' | 'remote' | 'mixed' | 'cleanup' | 'waiting'
}

/** Where received updates came from, and how to keep them. */
export interface Delivery {
  /** Unset for what comes from the store. */
  source?: Connection | undefined
  /** The updates answer a sync step 1, so they repeat every deletion that the peer knows. */
  isAnswer?: boolean
  /** Replaces the write to the store, where another writer sees to that. */
  save?: ((update: Uint8Array) => void) | undefined
}
