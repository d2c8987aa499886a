import { existsSync, readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { readAt, withFile } from '../../../storage/stores/folder/disk.js'
import { isBackup, isLevelDb, isOurDatabase, isOurFolder } from '../../formats.js'
import { openSqlite } from '../../optional.js'
import { explain, quote, refusal } from '../../output.js'
import { scratchDatabase } from '../../scratch.js'
import { openStore } from '../../store.js'
import { path as toPath, storeAddress, type StoreAddress } from '../../values.js'
import { copyDocument } from '../copy.js'
import { UPDATE_EXTENSION } from '../export/update-files.js'
import { isVersionsFolder } from '../export/version-files.js'
import { inventoryOf } from '../inventory.js'
import { isWithin } from '../paths.js'
import { readHocuspocus } from './hocuspocus.js'
import { openLevelDb } from './leveldb.js'
import { openPostgresTable } from './postgres-table.js'
import type { Source, SourceDocument } from './source.js'
import { updateFile } from './update-file.js'

const SQLITE_MAGIC = Buffer.from('SQLite format 3\0')

/** Finds out what an argument of `import` is. */
export async function openSource(
  given: string,
  flags: ReadonlyMap<string, string>,
  target: StoreAddress,
): Promise<Source> {
  const [docId, table, idColumn, dataColumn] = ['doc', 'table', 'id-column', 'data-column'].map((flag) =>
    flags.get(flag),
  )
  const isAddress = /^(postgres(ql)?|sqlite3?):/i.test(given) && !existsSync(given)
  const address = isAddress ? storeAddress(given, 'The source') : undefined
  if (address?.kind === 'postgres') {
    if (docId !== undefined) throw refusal('A database names its own documents. Leave out --doc.')
    if (table !== undefined) {
      return openPostgresTable(address, {
        table,
        idColumn: idColumn ?? 'name',
        dataColumn: dataColumn ?? 'data',
      })
    }
  }
  if ((table ?? idColumn ?? dataColumn) !== undefined) {
    throw refusal('--table and its columns go together, and with a postgres:// source.')
  }
  if (address?.kind === 'postgres') return openOurs(address)

  const path = address?.path ?? toPath(given, 'The source')
  if (!existsSync(path)) throw refusal(`Cannot find ${quote(path)}. Check the path of what to import.`)
  if (target.kind !== 'postgres' && isWithin(target.path, path)) {
    throw refusal(`Importing ${quote(path)} there would change it. Give --persistence a store outside it.`)
  }
  return address && docId === undefined ? openOurs(address) : openPath(path, docId)
}

async function openPath(path: string, docId: string | undefined): Promise<Source> {
  const found = statSync(path)
  if (!found.isDirectory() && !(found.isFile() && (await isSqlite(path)))) {
    return { documents: [await updateFile(path, docId)] }
  }
  if (docId !== undefined) throw refusal(`${quote(path)} names its own documents. Leave out --doc.`)
  if (found.isFile()) return openDatabase(path)
  if (isVersionsFolder(path)) {
    throw refusal(`${quote(path)} holds versions. Import the file of their document, and they come with it.`)
  }
  const names = readdirSync(path)
  if (isLevelDb(names)) return openLevelDb(path, names)
  if (isOurFolder(names) || isBackup(path)) return openOurs({ kind: 'folder', path })
  const documents: SourceDocument[] = []
  for (const name of names) {
    if (name.endsWith(UPDATE_EXTENSION)) documents.push(await updateFile(join(path, name)))
  }
  if (documents.length > 0) return { documents }
  throw refusal(`${quote(path)} holds nothing to import. Give a store, or what y-leveldb or export wrote.`)
}

const isSqlite = async (path: string): Promise<boolean> =>
  SQLITE_MAGIC.equals(await withFile(path, 'r', (file) => readAt(file, 0, SQLITE_MAGIC.length)))

/** Opening a database changes the files beside it, so one that may be another program's is read from a copy. */
async function openDatabase(path: string): Promise<Source> {
  const copy = await scratchDatabase(path)
  const db = await openSqlite(copy)
  try {
    if (!isOurDatabase(db)) return readHocuspocus(db)
  } catch (error) {
    db.close()
    const remedy = "Give a store, or a database that Hocuspocus's SQLite extension wrote."
    throw refusal(`Cannot read ${quote(path)}: ${explain(error)}. ${remedy}`)
  }
  db.close()
  return openOurs({ kind: 'sqlite', path: copy })
}

async function openOurs(address: StoreAddress): Promise<Source> {
  const store = await openStore(address, { readOnly: true })
  try {
    const from = await inventoryOf(address, store.storage)
    return {
      documents: from.owners.map((docId) => ({
        docId,
        copyTo: (to, tally) => copyDocument({ from, to }, docId, tally),
      })),
      close: () => store.close(),
    }
  } catch (error) {
    await store.close()
    throw error
  }
}
