import * as Y from 'yjs'
import { checkDocId } from '../../../server/access/doc-id.js'
import type { StorageWithTools } from '../../../storage/index.js'
import { ownerOf } from '../../../storage/lives/companions.js'
import { hasWaiting, replay } from '../../../updates/replay.js'
import type { Arguments } from '../../arguments.js'
import { count, explain, quote, refusal, say, warn } from '../../output.js'
import { nameOfStore, openStore, type Store } from '../../store.js'
import type { StoreAddress } from '../../values.js'
import { versionsFolderOf } from '../export/version-files.js'
import { withProgress } from '../progress.js'
import { Tally } from '../tally.js'
import { openSource } from './open-source.js'
import type { ForeignDocument, Source } from './source.js'

/** Merges the documents of each source into the store. Gives false if anything was left out. */
export async function importAll({ operands, flags }: Arguments, target: StoreAddress): Promise<boolean> {
  if (operands.length === 0 || operands.includes('')) {
    throw refusal('import needs a Yjs update file, a store, a y-leveldb folder or a Hocuspocus database.')
  }
  const sources: Source[] = []
  let store: Store | undefined
  try {
    // A shell's `*` also gives the folders of versions, which come with their documents.
    const implied = new Set(operands.map(versionsFolderOf))
    for (const given of operands)
      if (!implied.has(given)) sources.push(await openSource(given, flags, target))
    store = await openStore(target)
    const faults = sources.flatMap(({ fault }) => fault ?? [])
    for (const fault of faults) warn(fault)
    const tally = new Tally()
    let partial = 0
    const documents = sources.flatMap((source) => source.documents)
    for await (const document of withProgress('Importing', documents)) {
      try {
        if ('copyTo' in document) await document.copyTo(store.storage, tally)
        else if ((await importOne(document, store.storage, tally)) === 'partial') partial++
      } catch (error) {
        tally.fail(`Cannot import ${quote(document.docId)}: ${explain(error)}`)
      }
    }
    const rest = (partial ? `, ${partial} of them in part` : '') + tally.failed
    say(`Imported ${tally.done} into ${nameOfStore(target)}${rest}.`)
    return partial + tally.failures + faults.length === 0
  } finally {
    for (const source of sources) await source.close?.()
    await store?.close()
  }
}

async function importOne(
  document: ForeignDocument,
  storage: StorageWithTools,
  tally: Tally,
): Promise<'whole' | 'partial'> {
  const { docId } = document
  const name = quote(docId)
  if (ownerOf(docId) !== docId) throw refusal('the store keeps that id for itself. Give another with --doc.')
  const updates = (await document.read()).map((bytes) => ({ bytes }))
  // Deleted content is kept, since the server may run with GC=false. If not, compaction drops it.
  const { doc, failures } = replay(updates, false)
  if (failures.length >= updates.length) {
    throw refusal(`its data is damaged (${explain(failures[0])}). Import it from a backup.`)
  }
  await storage.add(docId, Y.encodeStateAsUpdate(doc))
  tally.documents++
  if (failures.length > 0) warn(`${name} is imported without ${count(failures.length, 'damaged update')}.`)
  else if (hasWaiting(doc)) warn(`${name} has edits that stay hidden until those they build on arrive.`)
  warnIfUnreachable(docId)
  await document.addVersionsTo?.(storage, tally).catch((error: unknown) => {
    tally.fail(`${name} is imported without its versions: ${explain(error)}`)
  })
  return failures.length > 0 ? 'partial' : 'whole'
}

/** Other servers take ids that this one refuses. */
function warnIfUnreachable(docId: string): void {
  try {
    checkDocId(docId, undefined)
  } catch (error) {
    warn(`No client can open ${quote(docId)}. ${explain(error)}. Export it, and import that with --doc.`)
  }
}
