// The files of `export`, which `import` reads back.
import { readFile } from 'node:fs/promises'
import { join, parse } from 'node:path'
import { unlessMissing, writeAtomically } from '../../../storage/stores/folder/disk.js'
import { idFor, isHashed, nameFor } from '../../../storage/stores/folder/names.js'
import { quote, refusal } from '../../output.js'

export const UPDATE_EXTENSION = '.yjs'
/** Beside an update whose document id is too long for a file name. */
const ID_EXTENSION = '.id'

/** Gives the file's path. */
export async function writeUpdateFile(folder: string, docId: string, update: Uint8Array): Promise<string> {
  const name = nameFor(docId)
  if (isHashed(name)) await writeAtomically(join(folder, name + ID_EXTENSION), Buffer.from(docId))
  const path = join(folder, name + UPDATE_EXTENSION)
  await writeAtomically(path, update)
  return path
}

/** The id that `export` wrote a file for. For anyone else's file, its name without the extension. */
export async function idOfUpdateFile(path: string): Promise<string> {
  const { dir, name, base } = parse(path)
  if (base === UPDATE_EXTENSION) return ''
  if (!/~[0-9a-f]{64}$/.test(name)) return idFor(name) ?? name
  const idFile = join(dir, name + ID_EXTENSION)
  const docId = await unlessMissing(readFile(idFile, 'utf8'))
  if (docId !== undefined) return docId
  throw refusal(`${quote(idFile)}, which holds a long id, is missing. Restore it, or give the id with --doc.`)
}
