import { run } from '../../updates/pool/run.js'
import type { EndOptions } from '../contract.js'
import { summaryOf } from '../format/summary.js'
import { ChunkGone, retryIfChanged, type Source } from '../reading/chunk-reader.js'
import { readContents } from '../reading/contents.js'
import { readHeaders } from '../reading/outline.js'
import { withoutTornWrite } from '../reading/torn.js'
import type { Chunk } from '../record-store.js'
import { fold } from '../writing/compaction.js'
import { isDamage } from '../writing/log.js'
import { beginEnding, endedClients } from './endings.js'
import { removeVersions } from './versions.js'

/** Ends a document's life, and remembers who wrote in it. */
export async function end(source: Source, options: EndOptions): Promise<void> {
  const { store, docId } = source
  const { code, next, onBegun, isCopy } = options
  const stored = await clientsOf(source)
  if (isCopy) {
    const ended = await endedClients(source)
    // Another tab was first, and what is stored now is the new life.
    if (options.clients.some((client) => ended.has(client) && !stored.includes(client))) return
  }
  const clients = [...new Set([...options.clients, ...stored])]
  const finish = clients.length ? await beginEnding(source, code, clients) : undefined
  onBegun?.()
  // Other servers may have written until they heard.
  const latecomers = await clientsOf(source)
  if (next) await retryIfChanged(() => replaceContent(source, next))
  else await store.delete(docId)
  await removeVersions(source)
  await finish?.(latecomers)
}

/** A damaged document must still be deletable, though its clients may then be unknown. */
async function clientsOf(source: Source): Promise<number[]> {
  const read = async (view: Source): Promise<number[]> => {
    const records = await readHeaders(view, await view.store.chunks(view.docId))
    return [...summaryOf(records.map(({ fields }) => fields)).inserted.clients.keys()]
  }
  try {
    return await retryIfChanged(() => withoutTornWrite(source, read))
  } catch (error) {
    if (isDamage(error)) return []
    throw error
  }
}

/** One atomic write, so a crash leaves the old content or the new. */
async function replaceContent(source: Source, next: NonNullable<EndOptions['next']>): Promise<void> {
  const { store, docId, format } = source
  const before = await store.chunks(docId)
  const bytes =
    next === 'same'
      ? await run('withoutHistory', (await withoutTornWrite(source, readContents)).updates)
      : next
  const snapshot = (await fold(docId, [{ bytes }], false, format)).bytes
  let chunks = await store.chunks(docId)
  if (next === 'same' && keyOf(chunks) !== keyOf(before)) throw new ChunkGone(docId)
  if (!chunks.length) return store.create(docId, snapshot)
  // A write of the old life can land just before the swap. It is then listed before the new chunk.
  do {
    const added = await store.replace(docId, chunks, snapshot)
    if (!added) throw new ChunkGone(docId)
    const listed = await store.chunks(docId)
    chunks = listed.slice(0, listed.findIndex(({ id }) => id === added.id) + 1)
  } while (chunks.length > 1)
}

const keyOf = (chunks: Chunk[]): string => chunks.map(({ id, size }) => `${id} ${size}`).join()
