import { ignore } from '../../base/promises.js'
import type { EndOptions } from '../contract.js'
import { summaryOf } from '../format/summary.js'
import { retryIfChanged, type Source } from '../reading/chunk-reader.js'
import { readHeaders } from '../reading/outline.js'
import { withoutTornWrite } from '../reading/torn.js'
import { isDamage } from '../writing/log.js'
import { beginEnding, endedClients } from './endings.js'
import { replaceContent, shrink } from './reset.js'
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
  let latecomers: number[] = []
  try {
    // Other servers may have written until they heard.
    latecomers = await clientsOf(source)
    if (next === 'same') await retryIfChanged(() => shrink(source, latecomers))
    else if (next) await retryIfChanged(() => replaceContent(source, next))
    else await store.delete(docId)
    await removeVersions(source)
  } catch (error) {
    // Loads wait for an ending that is under way.
    await finish?.(latecomers).catch(ignore)
    throw error
  }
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
