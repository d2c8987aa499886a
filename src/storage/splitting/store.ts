import { ignore } from '../../base/promises.js'
import { SEAL_BYTES } from '../format/record.js'
import { ChunkGone } from '../reading/chunk-reader.js'
import type {
  AppendCall,
  AppendedChunk,
  Chunk,
  ChunkEnd,
  ChunkSlice,
  RecordStore,
  StoreCall,
} from '../record-store.js'
import { Parts, PARTS } from './parts.js'
import {
  decodePointer,
  encodePointer,
  largeChunk,
  newPointer,
  parseId,
  POINTER_BYTES,
  type Pointer,
} from './pointer.js'

const tokensOf = (chunks: readonly Chunk[]): bigint[] =>
  chunks.flatMap(({ id }) => parseId(id).pointer?.token ?? [])

function asStored({ id, size }: Chunk): Chunk {
  const parsed = parseId(id)
  return { id: parsed.id, size: parsed.pointer ? POINTER_BYTES : size }
}

function endAsStored(end: ChunkEnd): ChunkEnd {
  const { pointer } = parseId(end.id)
  return pointer ? { ...asStored(end), seal: encodePointer(pointer).slice(-SEAL_BYTES) } : end
}

/**
 * Lets a store with a size limit take chunks of any size. A large chunk's parts are written first, where
 * no reader looks, and one small write of a pointer then makes it appear. So each method stays atomic.
 */
export class SplittingStore implements RecordStore {
  constructor(
    private readonly store: RecordStore,
    private readonly maxBytes: number,
  ) {}

  async list(call?: StoreCall): Promise<string[]> {
    return (await this.store.list(call)).filter((docId) => !docId.endsWith(PARTS))
  }

  async chunks(docId: string, call?: StoreCall): Promise<Chunk[]> {
    const chunks = await this.store.chunks(docId, call)
    const slices = chunks.flatMap(({ id, size }) =>
      size === POINTER_BYTES ? { id, offset: 0, length: size } : [],
    )
    if (slices.length === 0) return chunks
    const found = await this.store.read(docId, slices, call)
    const contents = new Map(slices.map(({ id }, index) => [id, found[index]]))
    return chunks.map((chunk) => {
      if (!contents.has(chunk.id)) return chunk
      const bytes = contents.get(chunk.id)
      if (!bytes) throw new ChunkGone(docId)
      const pointer = decodePointer(bytes)
      return pointer ? largeChunk(chunk.id, pointer) : chunk
    })
  }

  async read(docId: string, slices: ChunkSlice[], call: StoreCall = {}): Promise<(Uint8Array | undefined)[]> {
    const joined = new Map<number, Uint8Array>()
    const stored: ChunkSlice[] = []
    for (const [index, slice] of slices.entries()) {
      const { id, pointer } = parseId(slice.id)
      if (pointer) joined.set(index, await new Parts(this.store, docId, call).read(pointer.token, slice))
      stored.push(pointer ? { id, offset: 0, length: 1 } : slice)
    }
    // Parts go only after their pointer, so if that is still there, they were.
    const found = await this.store.read(docId, stored, call)
    return found.map((bytes, index) => bytes && (joined.get(index) ?? bytes))
  }

  async append(docId: string, bytes: Uint8Array, call: AppendCall = {}): Promise<AppendedChunk> {
    const { small, pointer } = await this.shrink(docId, bytes, call)
    const chunk = await this.store.append(docId, small, {
      ...call,
      after: call.after && endAsStored(call.after),
    })
    return pointer ? { ...chunk, ...largeChunk(chunk.id, pointer) } : chunk
  }

  async create(docId: string, bytes: Uint8Array, call: StoreCall = {}): Promise<void> {
    const { small, pointer } = await this.shrink(docId, bytes, call)
    await this.store.create(docId, small, call)
    if (pointer) await this.sweep(docId, [pointer.token], call)
  }

  async replace(
    docId: string,
    old: Chunk[],
    bytes: Uint8Array,
    call: StoreCall = {},
  ): Promise<Chunk | undefined> {
    const { small, pointer } = await this.shrink(docId, bytes, call)
    const chunk = await this.store.replace(docId, old.map(asStored), small, call)
    await this.sweep(docId, [...tokensOf(old), ...(pointer ? [pointer.token] : [])], call)
    return chunk && pointer ? largeChunk(chunk.id, pointer) : chunk
  }

  async keepAside(docId: string, bytes: Uint8Array, call?: StoreCall): Promise<string> {
    const places: string[] = []
    for (let at = 0; at === 0 || at < bytes.length; at += this.maxBytes) {
      places.push(await this.store.keepAside(docId, bytes.subarray(at, at + this.maxBytes), call))
    }
    return [...new Set(places)].join(' and then ')
  }

  async delete(docId: string, call?: StoreCall): Promise<void> {
    await this.store.delete(docId, call)
    await this.store.delete(docId + PARTS, call)
  }

  async close(): Promise<void> {
    await this.store.close?.()
  }

  /** The bytes if they fit. Otherwise writes their parts, and gives a pointer to those. */
  private async shrink(
    docId: string,
    bytes: Uint8Array,
    { signal }: StoreCall,
  ): Promise<{ small: Uint8Array; pointer?: Pointer }> {
    if (bytes.length <= this.maxBytes) return { small: bytes }
    const pointer = newPointer(bytes.length)
    try {
      await new Parts(this.store, docId, { signal }).write(pointer.token, bytes, this.maxBytes)
      signal?.throwIfAborted()
    } catch (error) {
      await this.sweep(docId, [pointer.token], {})
      throw error
    }
    return { small: encodePointer(pointer), pointer }
  }

  /** Never rejects: parts that stay only take room, and a later sweep finds them. */
  private sweep(docId: string, ended: bigint[], call: StoreCall): Promise<void> {
    const findUsed = async (): Promise<bigint[]> => tokensOf(await this.chunks(docId, call))
    return new Parts(this.store, docId, call).sweep(ended, findUsed).catch(ignore)
  }
}
