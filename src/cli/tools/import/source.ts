import type { StorageWithTools } from '../../../storage/index.js'
import type { Tally } from '../tally.js'

/** Somewhere that documents are imported from. */
export interface Source {
  documents: SourceDocument[]
  /** Damage that belongs to no one document. */
  fault?: string | undefined
  close?(): Promise<void> | void
}

export type SourceDocument = OwnDocument | ForeignDocument

/** A document in another of our stores, whose records are copied as they are. */
export interface OwnDocument {
  docId: string
  copyTo(target: StorageWithTools, tally: Tally): Promise<void>
}

/** A document in another program's format. */
export interface ForeignDocument {
  docId: string
  /** Its V1 updates, read when asked for so that only one document is in memory at a time. */
  read(): Promise<Uint8Array[]> | Uint8Array[]
  addVersionsTo?(target: StorageWithTools, tally: Tally): Promise<void>
}
