import * as Y from 'yjs'
import { checkDocId } from '../../../server/access/doc-id.js'
import type { StorageWithTools } from '../../../storage/index.js'
import { hasWaiting, replay } from '../../../updates/replay.js'
import type { Arguments } from '../../arguments.js'
import { count, explain, quote, refusal, say, warn } from '../../output.js'
import { nameOfStore, openStore, type Store } from '../../store.js'
import type { StoreAddress } from '../../values.js'
import { withProgress } from '../progress.js'
import { openSource } from './open-source.js'
import type { Source, SourceDocument } from './source.js'

/** Merges the documents of each source into the store. Gives false if anything was left out. */
export async function importAll({ operands, flags }: Arguments, target: StoreAddress): Promise<boolean> {
  if (operands.length === 0 || operands.includes('')) {
    throw refusal('import needs a Yjs update file, a store, a y-leveldb folder or a Hocuspocus database.')
  }
  const sources: Source[] = []
  let store: Store | undefined
  try {
    for (const given of operands) sources.push(await openSource(given, flags, target))
    store = await openStore(target)
    const faults = sources.flatMap(({ fault }) => fault ?? [])
    for (const fault of faults) warn(fault)
    const totals = { whole: 0, partial: 0, failed: 0 }
    const documents = sources.flatMap((source) => source.documents)
    for await (const document of withProgress('Importing', documents)) {
      totals[await importOne(document, store.storage)]++
    }
    const { whole, partial, failed } = totals
    const rest = (partial ? `, ${partial} of them in part` : '') + (failed ? `; ${failed} failed` : '')
    say(`Imported ${count(whole + partial, 'document')} into ${nameOfStore(target)}${rest}.`)
    return whole === documents.length && faults.length === 0
  } finally {
    for (const source of sources) await source.close?.()
    await store?.close()
  }
}

async function importOne(
  document: SourceDocument,
  storage: StorageWithTools,
): Promise<'whole' | 'partial' | 'failed'> {
  const name = quote(document.docId)
  try {
    if ('copyTo' in document) return await document.copyTo(storage).then(() => 'whole')
    const updates = (await document.read()).map((bytes) => ({ bytes }))
    // Deleted content is kept, since the server may run with GC=false. If not, compaction drops it.
    const { doc, failures } = replay(updates, false)
    if (failures.length >= updates.length) {
      throw refusal(`its data is damaged (${explain(failures[0])}). Import it from a backup.`)
    }
    await storage.add(document.docId, Y.encodeStateAsUpdate(doc))
    if (failures.length > 0) warn(`${name} is imported without ${count(failures.length, 'damaged update')}.`)
    else if (hasWaiting(doc)) warn(`${name} has edits that stay hidden until those they build on arrive.`)
    warnIfUnreachable(document.docId)
    return failures.length > 0 ? 'partial' : 'whole'
  } catch (error) {
    warn(`Cannot import ${name}: ${explain(error)}`)
    return 'failed'
  }
}

/** Other servers take ids that this one refuses. */
function warnIfUnreachable(docId: string): void {
  try {
    checkDocId(docId, undefined)
  } catch (error) {
    warn(`No client can open ${quote(docId)}. ${explain(error)}. Export it, and import that with --doc.`)
  }
}
