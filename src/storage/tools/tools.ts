import type { SyncError } from '../../base/errors.js'
import type { DocumentStorage } from '../contract.js'
import type { StoredVersions } from '../lives/versions.js'
import type { RecordStore } from '../record-store.js'

/** What the headers of a stored document say. */
export interface DocumentStat {
  /** The size of all its records. */
  sizeBytes: number
  /** How many records it has. */
  records: number
  /** What the store holds, in the form that `Y.encodeStateVector` gives. */
  stateVector: Uint8Array
}

/** What `repair` did. */
export interface RepairReport {
  /** What was wrong. Empty if the document was sound, and so was left untouched. */
  faults: SyncError[]
  /** How many flipped bits were put right from a checksum. */
  correctedBits: number
  /** How many bytes could not be used. The edits in them are no longer in the document. */
  droppedBytes: number
  /** Where the damaged chunks are kept, as they were. */
  keptAt: string[]
}

/**
 * Storage for `createContext({ storage })`, with tools that work on documents without opening them.
 * Those that read give `undefined` for a document that is not stored. All but `verify` and `repair`
 * reject if they meet damage, or a torn write unless the storage is read-only.
 */
export interface StorageWithTools extends DocumentStorage {
  /** A document's size and state vector, from headers alone. */
  stat(docId: string): Promise<DocumentStat | undefined>
  /** What a peer with this state vector lacks, as a V1 update. Reads only the payloads that it needs. */
  diff(docId: string, stateVector: Uint8Array): Promise<Uint8Array | undefined>
  /** The whole document, as one V1 update. */
  read(docId: string): Promise<Uint8Array | undefined>
  /** Durably adds a V1 update, creating the document if need be. Rejects one that cannot be applied. */
  add(docId: string, update: Uint8Array): Promise<void>
  /** Folds a document's records into one snapshot now. This also happens by itself as they pile up. */
  compact(docId: string): Promise<void>
  /** Checks every byte and changes none. Gives the first fault in each chunk: none if all is sound. */
  verify(docId: string): Promise<SyncError[]>
  /** Corrects single flipped bits, drops records that are beyond that, and keeps the originals aside. */
  repair(docId: string): Promise<RepairReport>
  /**
   * @internal Copies a document here from another storage, as it was at one moment and without a torn
   * last write. The records are checked, written atomically and read back. They join any that are here
   * already, or with `replace` take their place. Gives false if `from` has no such document.
   */
  copyFrom(from: StorageWithTools, docId: string, options?: { replace?: boolean }): Promise<boolean>
  /** @internal */
  isStored(docId: string): Promise<boolean>
  /** @internal The ids of all documents and of their companions, sorted. */
  listAll(): Promise<string[]>
  /** @internal Works on a document's versions, one task at a time. */
  withVersions<T>(docId: string, task: (versions: StoredVersions) => Promise<T>): Promise<T>
  /** @internal The reading half of `copyFrom`. */
  records(docId: string): Promise<Uint8Array[]>
  /** @internal Lets `checkStorage` act as several writers. */
  readonly store: RecordStore
}
