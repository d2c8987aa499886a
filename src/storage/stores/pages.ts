// SQLite and IndexedDB load a value whole, so they keep a chunk as pages, and a part costs only its own.
import { pack } from '../../base/pack.js'
import type { ChunkSlice } from '../record-store.js'

const PAGE_BYTES = 64 * 1024

/** Copies, because IndexedDB stores all of the buffer behind a view. */
export const toPages = (bytes: Uint8Array): Uint8Array[] =>
  Array.from({ length: Math.ceil(bytes.length / PAGE_BYTES) }, (_, page) =>
    bytes.slice(page * PAGE_BYTES, (page + 1) * PAGE_BYTES),
  )

export const pagesOf = ({ offset, length }: ChunkSlice): [first: number, last: number] => [
  Math.floor(offset / PAGE_BYTES),
  Math.floor((offset + Math.max(length, 1) - 1) / PAGE_BYTES),
]

/** The slice, out of the pages that `pagesOf` names. */
export function fromPages(pages: Uint8Array[], { offset, length }: ChunkSlice): Uint8Array {
  const start = offset % PAGE_BYTES
  return pack(pages).slice(start, start + length)
}

/** The last page of a chunk of this size, and how many bytes it has. */
export function lastPageOf(size: number): { page: number; length: number } {
  const page = Math.floor((size - 1) / PAGE_BYTES)
  return { page, length: size - page * PAGE_BYTES }
}
