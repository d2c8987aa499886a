/** A run of stored bytes that holds one or more records: a row, an object or a file. */
export interface Chunk {
  /** Chosen by the store, and never given to another chunk of the document, even after a delete. */
  id: string
  /** Its length in bytes. */
  size: number
}

/** A part of a chunk. */
export interface ChunkSlice {
  /** The chunk's id. */
  id: string
  /** Where the part starts, counted from 0. */
  offset: number
  /** How many bytes it has. */
  length: number
}

/** The last argument of a store's methods, which a store is free to ignore. */
export interface StoreCall {
  /** Aborts when the call has timed out. A store can then drop the connection that it was using. */
  signal?: AbortSignal | undefined
}

/** A chunk and its last bytes, which tell it from one that has the same id after a restore. */
export interface ChunkEnd extends Chunk {
  /** Its last four bytes. */
  seal: Uint8Array
}

/** The last argument of `append`. */
export interface AppendCall extends StoreCall {
  /** The chunk that the new one builds on. A store that can tell cheaply whether it has it answers in `follows`. */
  after?: ChunkEnd | undefined
}

/** What `append` gives. */
export interface AppendedChunk extends Chunk {
  /** Whether the document had the chunk `after`, with that size and seal, when this one was added. */
  follows?: boolean | undefined
  /** Any text that changes when the store restarts or fails over, and so may have lost other writers' chunks. */
  epoch?: string | undefined
}

/**
 * What `createStorage` needs from a place that keeps bytes. A write resolves only once it is durable.
 * A `docId` arrives as well-formed Unicode with no NUL, and must be compared exactly.
 */
export interface RecordStore {
  /** The most bytes that one write may have, 1,024 or more. Larger records are then split. Default: no limit. */
  readonly maxWriteBytes?: number | undefined
  /** The ids of all documents that have a chunk. */
  list(call?: StoreCall): Promise<string[]>
  /** A document's chunks as they were at one moment, oldest first. None if it is unknown. */
  chunks(docId: string, call?: StoreCall): Promise<Chunk[]>
  /** The bytes of each slice, in the order asked, with `undefined` where the chunk is gone. */
  read(docId: string, slices: ChunkSlice[], call?: StoreCall): Promise<(Uint8Array | undefined)[]>
  /** Adds a chunk. If this rejects, the bytes may have landed or not: they are sent again. */
  append(docId: string, bytes: Uint8Array, call?: AppendCall): Promise<AppendedChunk>
  /** Atomically adds a chunk if the document has none. Otherwise does nothing. */
  create(docId: string, bytes: Uint8Array, call?: StoreCall): Promise<void>
  /**
   * Atomically swaps the `old` chunks for one new chunk, leaving all others. If any of them is gone,
   * changes nothing and gives `undefined`.
   */
  replace(docId: string, old: Chunk[], bytes: Uint8Array, call?: StoreCall): Promise<Chunk | undefined>
  /** Keeps bad bytes apart from the document, where `delete` leaves them, and says where in words. */
  keepAside(docId: string, bytes: Uint8Array, call?: StoreCall): Promise<string>
  /** Atomically removes all of a document's chunks, if it has any. */
  delete(docId: string, call?: StoreCall): Promise<void>
  /** Releases what the store itself opened. The next call of another method opens it again. */
  close?(): Promise<void>
}

/** The methods of a store that change nothing. */
export type RecordReader = Pick<RecordStore, 'list' | 'chunks' | 'read' | 'close'>
