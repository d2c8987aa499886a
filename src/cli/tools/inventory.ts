import { nameOf } from '../../storage/format/damage.js'
import type { StorageWithTools } from '../../storage/index.js'
import { ownerOf } from '../../storage/lives/companions.js'
import { isBackup } from '../formats.js'
import { quote, refusal } from '../output.js'
import type { StoreAddress } from '../values.js'
import { digestOf, readManifest } from './backup/manifest.js'

/** What a store should hold. One that is no backup should hold just what it does. */
export interface Inventory {
  storage: StorageWithTools
  /** The documents. */
  ids: string[]
  /** The documents, and the ids that have only companions, as deleted ones do. */
  owners: string[]
  /** The stored ids of a document and its companions. */
  partsOf(docId: string): string[]
  /** Throws if a document or a companion is not as the backup left it. */
  check(storedId: string): Promise<void>
}

export const nameOfPart = (storedId: string): string =>
  ownerOf(storedId) === storedId
    ? quote(storedId)
    : nameOf(storedId).replace(/^the (versions|earlier lives)/, 'the list of $1')

export async function inventoryOf(address: StoreAddress, storage: StorageWithTools): Promise<Inventory> {
  const stored = await storage.listAll()
  const manifest =
    address.kind === 'folder' && isBackup(address.path) ? await readManifest(address.path) : undefined
  const parts = new Map<string, string[]>()
  for (const id of new Set([...stored, ...(manifest?.keys() ?? [])])) {
    const owner = ownerOf(id)
    parts.set(owner, [...(parts.get(owner) ?? []), id])
  }
  const owners = [...parts.keys()].sort()
  const listed = new Set(await storage.list())
  return {
    storage,
    owners,
    ids: owners.filter((docId) => listed.has(docId) || manifest?.has(docId)),
    partsOf: (docId) => parts.get(docId) ?? [],
    async check(storedId) {
      if (!manifest || !parts.get(ownerOf(storedId))?.includes(storedId)) return
      const digest = manifest.get(storedId)
      if (digest === (await digestOf(storage, storedId))) return
      const fault = digest === null ? 'could not be copied to' : 'is missing from, or has changed in,'
      const name = nameOfPart(storedId).replace(/^\w/, (first) => first.toUpperCase())
      throw refusal(`${name} ${fault} this backup. Use another backup for it.`)
    },
  }
}
