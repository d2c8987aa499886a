import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs'
import { basename, dirname, join, resolve, sep } from 'node:path'
import * as Y from 'yjs'
import { readAt, withFile } from '../../../storage/stores/folder/disk.js'
import type { StorageWithTools } from '../../../storage/tools/tools.js'
import { hasWaiting, replay } from '../../../updates/replay.js'
import { checkDocId } from '../../../server/access/doc-id.js'
import { isLevelDb } from '../../formats.js'
import { count, explain, quote, refusal, say, warn } from '../../output.js'
import { withProgress } from '../progress.js'
import { nameOfStore, openStore, type Store } from '../../store.js'
import { UPDATE_EXTENSION } from '../update-files.js'
import type { StoreAddress } from '../../values.js'
import { openHocuspocus } from './hocuspocus.js'
import { openLevelDb } from './leveldb.js'
import type { Source, SourceDocument } from './source.js'
import { updateFile } from './update-file.js'

const SQLITE_MAGIC = Buffer.from('SQLite format 3\0')

/** Merges the documents at each path into the store. Gives false if anything was left out. */
export async function importAll(
  paths: string[],
  docId: string | undefined,
  target: StoreAddress,
): Promise<boolean> {
  if (paths.length === 0 || paths.includes('')) {
    throw refusal('import needs a Yjs update file, a y-leveldb folder or a Hocuspocus database.')
  }
  const sources: Source[] = []
  let store: Store | undefined
  try {
    for (const path of paths) sources.push(await openSource(checked(resolve(path), target), docId))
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

function checked(path: string, target: StoreAddress): string {
  if (!existsSync(path)) throw refusal(`Cannot find ${quote(path)}. Check the path of what to import.`)
  if (target.kind !== 'postgres' && (realPath(target.path) + sep).startsWith(realPath(path) + sep)) {
    throw refusal(`Importing ${quote(path)} there would change it. Give --persistence a store outside it.`)
  }
  return path
}

/** Follows links, in a path whose end may not exist yet. */
const realPath = (path: string): string =>
  existsSync(path) || path === dirname(path)
    ? realpathSync(path)
    : join(realPath(dirname(path)), basename(path))

async function openSource(path: string, docId: string | undefined): Promise<Source> {
  const found = statSync(path)
  if (!found.isDirectory() && !(found.isFile() && (await isSqlite(path)))) {
    return { documents: [await updateFile(path, docId)] }
  }
  if (docId !== undefined) throw refusal(`${quote(path)} names its own documents. Leave out --doc.`)
  if (found.isFile()) return openHocuspocus(path)
  const names = readdirSync(path)
  if (isLevelDb(names)) return openLevelDb(path, names)
  const documents: SourceDocument[] = []
  for (const name of names) {
    if (name.endsWith(UPDATE_EXTENSION)) documents.push(await updateFile(join(path, name)))
  }
  if (documents.length > 0) return { documents }
  throw refusal(`${quote(path)} holds nothing to import. Give a folder that y-leveldb or export wrote.`)
}

const isSqlite = async (path: string): Promise<boolean> =>
  SQLITE_MAGIC.equals(await withFile(path, 'r', (file) => readAt(file, 0, SQLITE_MAGIC.length)))

async function importOne(
  document: SourceDocument,
  storage: StorageWithTools,
): Promise<'whole' | 'partial' | 'failed'> {
  const name = quote(document.docId)
  try {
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
