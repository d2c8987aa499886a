import { TornWrite } from '../format/damage.js'
import { updatesRecord } from '../format/record.js'
import type { Source } from './chunk-reader.js'

/** Runs `work` on the document as it would be with a torn last write set aside, and changes nothing. */
export async function withoutTornWrite<T>(source: Source, work: (source: Source) => Promise<T>): Promise<T> {
  const { store, docId } = source
  const listed = await store.chunks(docId)
  const view = (chunks: typeof listed, read = store.read.bind(store)): Source => ({
    docId,
    store: { ...store, chunks: () => Promise.resolve(chunks), read },
  })
  try {
    return await work(view(listed))
  } catch (error) {
    if (!(error instanceof TornWrite)) throw error
    const { chunk, offset } = error.place
    const sound = [...listed.slice(0, -1), { id: chunk.id, size: offset }].filter(({ size }) => size > 0)
    if (sound.length > 0) return work(view(sound))
    // The document exists even so, and is empty.
    const empty = updatesRecord([], { history: false })
    return work(
      view([{ id: chunk.id, size: empty.length }], (_, slices) =>
        Promise.resolve(slices.map(({ offset, length }) => empty.slice(offset, offset + length))),
      ),
    )
  }
}
