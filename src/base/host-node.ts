import { promisify } from 'node:util'
import { deflate as deflateLater, deflateSync, inflateSync } from 'node:zlib'
import type { Zlib } from './host-web.js'
import type { Awaitable } from './promises.js'

/** Larger input is deflated off this thread. */
const MAX_SYNC_BYTES = 256 * 1024
/** On documents, higher levels take twice as long to save a twentieth. */
const OPTIONS = { level: 3 }

/** What some bytes deflate to, where that is known: a snapshot is kept deflated, and may be sent so. */
const deflated = new WeakMap<Uint8Array, Awaitable<Uint8Array>>()

/** A copy, since a small result is a view of a larger buffer, which it would keep alive. */
const trimmed = (buffer: Buffer): Uint8Array => new Uint8Array(buffer)

export const inflate: (bytes: Uint8Array, maxBytes: number) => Awaitable<Uint8Array> = inflateNow

function inflateNow(bytes: Uint8Array, maxBytes: number, chunkSize?: number): Uint8Array {
  const { buffer, byteOffset, length } = inflateSync(bytes, {
    maxOutputLength: Math.min(maxBytes, 2 ** 31 - 1),
    chunkSize,
  })
  const inflated = new Uint8Array(buffer, byteOffset, length)
  deflated.set(inflated, bytes)
  return inflated
}

export function deflate(bytes: Uint8Array): Awaitable<Uint8Array> {
  const result =
    deflated.get(bytes) ??
    (bytes.length > MAX_SYNC_BYTES ? promisify(deflateLater)(bytes, OPTIONS) : deflateSync(bytes, OPTIONS))
  deflated.set(bytes, result)
  return result
}

export const canInflate = (): boolean => true

export const zlib: Zlib | undefined = {
  deflate: (bytes) => trimmed(deflateSync(bytes, OPTIONS)),
  inflate: (bytes, size) => inflateNow(bytes, size, Math.max(64, size + 1)),
}
