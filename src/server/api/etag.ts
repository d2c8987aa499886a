import { toHexString } from 'lib0/buffer'
import { digest } from 'lib0/hash/sha256'
import * as Y from 'yjs'
import { ByteContent } from '../../content/byte-content.js'
import type { Content } from '../../content/content.js'
import { encodeFields } from '../../updates/bytes/fields.js'
import { IdSet } from '../../updates/bytes/id-set.js'
import { readUpdate } from '../../updates/bytes/read.js'

const TAG_BYTES = 16

/** By the bytes of a delete set, which content makes anew after every change. */
const known = new WeakMap<Uint8Array, string>()

/**
 * Names a state by which items it has and which of them are deleted, so it is the same on every server.
 * Compact the content first, which finds the deletions that are in no update.
 */
export function etagOf(content: Content): string | undefined {
  if (content.isEmpty) return undefined
  const stateVector = content.stateVector()
  const deletions = content instanceof ByteContent ? content.deletions : content.diff(stateVector)
  // A `Y.Doc` answers at once.
  const bytes = deletions as Uint8Array
  if (!known.has(bytes)) known.set(bytes, hash(stateVector, bytes))
  return known.get(bytes)
}

/** Deletions that wait for their items are left out. */
function hash(stateVector: Uint8Array, deletions: Uint8Array): string {
  const clocks = [...Y.decodeStateVector(stateVector)].sort(([a], [b]) => a - b)
  const all = new IdSet(readUpdate(deletions).deletions)
  const [inserted, deleted] = [new IdSet(), new IdSet()]
  for (const [client, clock] of clocks) {
    let start = 0
    inserted.add(client, start, clock)
    all.divide(client, start, clock, (end, isDeleted) => {
      if (isDeleted) deleted.add(client, start, end)
      start = end
    })
  }
  return `"${toHexString(digest(encodeFields({ inserted, deleted })).subarray(0, TAG_BYTES))}"`
}

/** Whether a header such as `If-Match` names this tag. A proxy may have made it weak, and a shell unquoted it. */
export function namesTag(header: string, etag: string | undefined): boolean {
  const tags = header.split(',').map((tag) => tag.trim().replace(/^W\/|"/gi, ''))
  return etag !== undefined && (tags.includes('*') || tags.includes(etag.slice(1, -1)))
}
