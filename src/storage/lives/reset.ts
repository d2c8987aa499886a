// The new content comes in one atomic write, so a crash leaves the old content or the new.
import { run } from '../../updates/pool/run.js'
import { ChunkGone, retryIfChanged, type Source } from '../reading/chunk-reader.js'
import { readContents } from '../reading/contents.js'
import { withoutTornWrite } from '../reading/torn.js'
import type { Chunk } from '../record-store.js'
import { fold } from '../writing/compaction.js'

export async function replaceContent(source: Source, update: Uint8Array): Promise<void> {
  const { store, docId } = source
  const snapshot = await snapshotOf(source, update)
  const chunks = await store.chunks(docId)
  if (chunks.length) await swap(source, chunks, snapshot)
  else await store.create(docId, snapshot)
}

/** Replaces the content by what it shows. Adds the clients of copies that it had to make again to `ended`. */
export async function shrink(source: Source, ended: number[]): Promise<void> {
  const { store, docId } = source
  let chunks = await store.chunks(docId)
  const { updates } = await withoutTornWrite(source, readContents)
  // Another server has deleted it.
  if (!updates.length) return
  // Its writer has confirmed such a write, so the copy is made again with it.
  const keep = async (late: Chunk[]): Promise<void> => {
    const view = { docId, store: { ...store, chunks: () => Promise.resolve(late) } }
    for (const update of (await readContents(view)).updates) updates.push(update)
  }
  for (let isFirst = true; ; isFirst = false) {
    const { length } = updates
    const bytes = await run('withoutHistory', updates)
    const snapshot = await snapshotOf(source, bytes)
    if (isFirst && keyOf(await store.chunks(docId)) !== keyOf(chunks)) throw new ChunkGone(docId)
    chunks = [await swap(source, chunks, snapshot, keep)]
    if (updates.length === length) return
    ended.push(...(await run('clientsIn', [{ bytes }])))
  }
}

const snapshotOf = async ({ docId, format }: Source, bytes: Uint8Array): Promise<Uint8Array> =>
  (await fold(docId, [{ bytes }], false, format)).bytes

/** A write of the old life can land just before the swap. It is then listed before the new chunk, and goes too. */
async function swap(
  { store, docId }: Source,
  old: Chunk[],
  snapshot: Uint8Array,
  onLate?: (late: Chunk[]) => Promise<void>,
): Promise<Chunk> {
  const sweep = async (added: Chunk): Promise<Chunk | undefined> => {
    const listed = await store.chunks(docId)
    const late = listed.slice(
      0,
      Math.max(
        0,
        listed.findIndex(({ id }) => id === added.id),
      ),
    )
    if (!late.length) return undefined
    await onLate?.(late)
    return replace([...late, added])
  }
  const replace = async (chunks: Chunk[]): Promise<Chunk> => {
    const added = await store.replace(docId, chunks, snapshot)
    if (!added) throw new ChunkGone(docId)
    return (await retryIfChanged(() => sweep(added))) ?? added
  }
  return replace(old)
}

const keyOf = (chunks: Chunk[]): string => chunks.map(({ id, size }) => `${id} ${size}`).join()
