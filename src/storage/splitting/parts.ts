import { pack } from '../../base/pack.js'
import { viewOf } from '../format/record.js'
import type { Chunk, ChunkSlice, RecordStore, StoreCall } from '../record-store.js'

/** Each part starts with its write's token, its index, and the time in seconds. */
const AT = { index: 8, time: 12, data: 16 } as const
/** By then no writer can still be about to point at a part. */
const ABANDONED_AFTER_S = 24 * 60 * 60

/** No document has such an id, since a backslash in an id reaches the store escaped. */
export const PARTS = '\\parts'

interface Part extends Chunk {
  /** Undefined for the byte that stands in for parts that were removed. */
  token: bigint | undefined
  index: number
  writtenAt: number
}

const seconds = (): number => Math.floor(Date.now() / 1000)

/** The pieces of one document's large chunks, which the store holds as the chunks of a second document. */
export class Parts {
  private readonly key: string

  constructor(
    private readonly store: RecordStore,
    docId: string,
    private readonly call: StoreCall,
  ) {
    this.key = docId + PARTS
  }

  async write(token: bigint, bytes: Uint8Array, maxBytes: number): Promise<void> {
    const head = new Uint8Array(AT.data)
    const view = viewOf(head)
    view.setBigUint64(0, token, true)
    view.setUint32(AT.time, seconds(), true)
    const step = maxBytes - AT.data
    for (let index = 0; index * step < bytes.length; index++) {
      this.call.signal?.throwIfAborted()
      view.setUint32(AT.index, index, true)
      await this.store.append(
        this.key,
        pack([head, bytes.subarray(index * step, (index + 1) * step)]),
        this.call,
      )
    }
  }

  /** Fewer bytes than asked for if a part is missing, which the reader then takes for damage. */
  async read(token: bigint, { offset, length }: ChunkSlice): Promise<Uint8Array> {
    const parts = (await this.list()).filter((part) => part.token === token).sort((a, b) => a.index - b.index)
    const slices: ChunkSlice[] = []
    let start = 0
    for (const { id, size } of parts) {
      const from = Math.max(offset - start, 0)
      const to = Math.min(offset + length - start, size - AT.data)
      if (from < to) slices.push({ id, offset: AT.data + from, length: to - from })
      start += size - AT.data
    }
    return pack((await this.readSlices(slices)).filter((bytes) => bytes !== undefined))
  }

  /** Removes the parts that no chunk uses, if they are long abandoned or their token is one of `ended`. */
  async sweep(ended: readonly bigint[], findUsed: () => Promise<bigint[]>): Promise<void> {
    const parts = await this.list()
    if (parts.every(({ token }) => token === undefined)) return
    const used = await findUsed()
    const unused = parts.filter(
      ({ token, writtenAt }) =>
        token === undefined ||
        (!used.includes(token) && (ended.includes(token) || seconds() - writtenAt > ABANDONED_AFTER_S)),
    )
    if (unused.every(({ token }) => token === undefined)) return
    // A store removes single chunks only by swapping them for another.
    const chunks = unused.map(({ id, size }) => ({ id, size }))
    await this.store.replace(this.key, chunks, Uint8Array.of(0), this.call)
  }

  private async list(): Promise<Part[]> {
    const chunks = await this.store.chunks(this.key, this.call)
    const heads = await this.readSlices(
      chunks.map(({ id, size }) => ({ id, offset: 0, length: Math.min(size, AT.data) })),
    )
    return chunks.map((chunk, at) => {
      const head = heads[at]
      if (head?.length !== AT.data) return { ...chunk, token: undefined, index: 0, writtenAt: 0 }
      const view = viewOf(head)
      const [index, writtenAt] = [view.getUint32(AT.index, true), view.getUint32(AT.time, true)]
      return { ...chunk, token: view.getBigUint64(0, true), index, writtenAt }
    })
  }

  private async readSlices(slices: ChunkSlice[]): Promise<(Uint8Array | undefined)[]> {
    return slices.length > 0 ? this.store.read(this.key, slices, this.call) : []
  }
}
