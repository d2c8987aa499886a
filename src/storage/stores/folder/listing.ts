import { readdir, readFile, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { SyncError } from '../../../base/errors.js'
import { unlessMissing } from './disk.js'
import { idFor, isHashed, nameFor } from './names.js'

export const LOG = '.ylog'
export const ID = '.yid'

/** The id behind a hashed name, if its file is there and sound. */
export async function readId(dir: string, name: string): Promise<string | undefined> {
  const docId = await unlessMissing(readFile(join(dir, name + ID), 'utf8'))
  return docId !== undefined && nameFor(docId) === name ? docId : undefined
}

export async function listIds(dir: string): Promise<string[]> {
  const ids: string[] = []
  for (const file of await readdir(dir)) {
    if (!file.endsWith(LOG)) continue
    const name = file.slice(0, -LOG.length)
    const docId = isHashed(name) ? await readId(dir, name) : idFor(name)
    if (docId !== undefined) ids.push(docId)
    else if (isHashed(name) && (await unlessMissing(stat(join(dir, file)))))
      throw lostId(join(dir, name + ID))
  }
  return ids
}

const lostId = (path: string): SyncError =>
  new SyncError(
    'storage-damaged',
    `${JSON.stringify(path)}, which holds a long document id, is missing or damaged. ` +
      `Open that document to write it again, or move its ${LOG} file out of the folder.`,
  )
