import type { StorageWithTools } from '../../../storage/index.js'
import { fileStorage } from '../../../storage/stores/file.js'
import { quote, refusal, say } from '../../output.js'
import { nameOfStore, withStore } from '../../store.js'
import { storeAddress, type StoreAddress } from '../../values.js'
import { copyDocument } from '../copy.js'
import { inventoryOf, type Inventory } from '../inventory.js'
import { isEmptyFolder, isWithin, makeEmptyFolder } from '../paths.js'
import { forEach } from '../progress.js'
import type { Tally } from '../tally.js'
import { digestOf, writeManifest, type Manifest } from './manifest.js'

/** Copies a store to a new folder, each document as it was at one moment. Gives false if one is left out. */
export async function backup(given: string | undefined, source: StoreAddress): Promise<boolean> {
  const target = given ? storeAddress(given, 'The backup') : undefined
  if (target?.kind !== 'folder') throw refusal('backup needs a new folder. To fill a database, use import.')
  const { path } = target
  if (source.kind === 'folder' && isWithin(path, source.path)) {
    throw refusal(`${quote(path)} is inside the store. Give a folder outside it.`)
  }
  return withStore(source, { readOnly: true }, async (from) => {
    const inventory = await inventoryOf(source, from)
    // Most likely a volume that is not mounted. A folder that a server is using has its lock.
    if (source.kind === 'folder' && isEmptyFolder(source.path)) {
      throw refusal(`There is nothing in ${nameOfStore(source)}. Check the path.`)
    }
    await makeEmptyFolder(path)
    const startedAt = new Date()
    await writeManifest(path, startedAt)
    const to = fileStorage(path)
    const [manifest, tally] = await copyAll(inventory, to).finally(() => to.close())
    await writeManifest(path, startedAt, manifest)
    say(`Backed up and verified ${tally.done} from ${nameOfStore(source)} in ${quote(path)}${tally.failed}.`)
    return tally.failures === 0
  })
}

async function copyAll(from: Inventory, to: StorageWithTools): Promise<[Manifest, Tally]> {
  const manifest: Manifest = new Map()
  const onLeftOut = (storedId: string): void => void manifest.set(storedId, null)
  const copy = (docId: string, tally: Tally): Promise<void> =>
    copyDocument({ from, to, onLeftOut }, docId, tally).catch((error: unknown) => {
      onLeftOut(docId)
      throw error
    })
  const tally = await forEach('Backing up', from.owners, copy)
  // A copied document may refer to a subdocument that was made since the first listing.
  const latecomers = (await from.storage.list()).filter((docId) => from.partsOf(docId).length === 0)
  await forEach('Backing up', latecomers, copy, tally)
  for (const id of await to.listAll()) if (!manifest.has(id)) manifest.set(id, await digestOf(to, id))
  return [manifest, tally]
}
