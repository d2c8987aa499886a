// Compression in the zlib format, from the web's streams. host-node.ts is the same from Node's zlib.
import { pack } from './pack.js'
import type { Awaitable } from './promises.js'

/** Compression with no wait, which a document needs to be kept deflated in memory. */
export interface Zlib {
  deflate(bytes: Uint8Array): Uint8Array
  inflate(bytes: Uint8Array, size: number): Uint8Array
}

export const zlib: Zlib | undefined = undefined

export const canInflate = (): boolean => typeof DecompressionStream === 'function'

export const inflate = (bytes: Uint8Array, maxBytes: number): Awaitable<Uint8Array> =>
  through(new DecompressionStream('deflate'), bytes, maxBytes)

export const deflate = (bytes: Uint8Array): Awaitable<Uint8Array> =>
  through(new CompressionStream('deflate'), bytes, Infinity)

async function through(stream: CompressionStream, bytes: Uint8Array, maxBytes: number): Promise<Uint8Array> {
  const reader = new Blob([bytes as Uint8Array<ArrayBuffer>]).stream().pipeThrough(stream).getReader()
  const parts: Uint8Array[] = []
  for (let part; (part = (await reader.read()).value); parts.push(part)) {
    if ((maxBytes -= part.length) < 0) throw new RangeError('it is too long')
  }
  return pack(parts)
}
