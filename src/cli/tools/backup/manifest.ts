// A store cannot tell that a file is missing, and takes one that is cut short for a torn write. This can.
import { createHash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import type { StorageWithTools } from '../../../storage/index.js'
import { syncFolder, writeAtomically } from '../../../storage/stores/folder/disk.js'
import { isBackup, manifestIn } from '../../formats.js'
import { quote, refusal } from '../../output.js'
import type { StoreAddress } from '../../values.js'

/** The SHA-256 of each document's records, or `null` for one that could not be copied. */
export type Manifest = Map<string, string | null>

/** The documents that a store should hold, and a check of each that throws. */
export interface Inventory {
  ids: string[]
  check(docId: string): Promise<void>
}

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

async function readManifest(folder: string): Promise<Manifest> {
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

/** A store that is no backup should hold just what it does. */
export async function inventoryOf(address: StoreAddress, storage: StorageWithTools): Promise<Inventory> {
  const stored = await storage.list()
  if (address.kind !== 'folder' || !isBackup(address.path))
    return { ids: stored, check: () => Promise.resolve() }
  const manifest = await readManifest(address.path)
  return {
    ids: [...new Set([...stored, ...manifest.keys()])].sort(),
    async check(docId) {
      const digest = manifest.get(docId)
      if (digest === (await digestOf(storage, docId))) return
      const fault = digest === null ? 'could not be copied to' : 'is missing from, or has changed in,'
      throw refusal(`${quote(docId)} ${fault} this backup. Use another backup for it.`)
    },
  }
}
