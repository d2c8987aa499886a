// A store cannot tell that a file is missing, and takes one that is cut short for a torn write. This can.
import { createHash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import type { StorageWithTools } from '../../../storage/index.js'
import { syncFolder, writeAtomically } from '../../../storage/stores/folder/disk.js'
import { manifestIn } from '../../formats.js'
import { quote, refusal } from '../../output.js'

/** The SHA-256 of the records of each document and companion, or `null` for one that could not be copied. */
export type Manifest = Map<string, string | null>

export async function digestOf(storage: StorageWithTools, docId: string): Promise<string> {
  const hash = createHash('sha256')
  for (const record of await storage.records(docId)) hash.update(record)
  return hash.digest('hex')
}

/** Without `documents`, it marks the folder as a backup that is not finished. */
export async function writeManifest(folder: string, startedAt: Date, documents?: Manifest): Promise<void> {
  const content = { version: 1, startedAt, documents: documents && [...documents] }
  await writeAtomically(manifestIn(folder), Buffer.from(`${JSON.stringify(content)}\n`))
  await syncFolder(folder)
}

export async function readManifest(folder: string): Promise<Manifest> {
  const file = manifestIn(folder)
  const text = await readFile(file, 'utf8')
  const remedy = `To use what the folder holds, unchecked, delete ${quote(file)}.`
  try {
    const { version, documents } = JSON.parse(text) as { version: unknown; documents?: [string, string][] }
    if (version !== 1) throw new Error()
    if (documents) return new Map(documents)
  } catch {
    throw refusal(`The backup's list of documents is damaged, or from a later release. ${remedy}`)
  }
  throw refusal(`The backup in ${quote(folder)} was never finished. ${remedy}`)
}
