import type { StorageWithTools } from '../../../storage/index.js'
import { fileStorage } from '../../../storage/stores/file.js'
import { count, quote, refusal, say } from '../../output.js'
import { nameOfStore, withStore } from '../../store.js'
import { storeAddress, type StoreAddress } from '../../values.js'
import { isEmptyFolder, isWithin, makeEmptyFolder } from '../paths.js'
import { forEach } from '../progress.js'
import { digestOf, inventoryOf, writeManifest, type Inventory, type Manifest } from './manifest.js'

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
    const manifest = await copyAll(from, to, inventory).finally(() => to.close())
    await writeManifest(path, startedAt, manifest)

    const failures = [...manifest.values()].filter((digest) => !digest).length
    const copied = `${count(manifest.size - failures, 'document')} from ${nameOfStore(source)}`
    say(`Backed up and verified ${copied} in ${quote(path)}${failures ? `; ${failures} failed` : ''}.`)
    return failures === 0
  })
}

async function copyAll(
  from: StorageWithTools,
  to: StorageWithTools,
  inventory: Inventory,
): Promise<Manifest> {
  const manifest: Manifest = new Map()
  const copy = async (docId: string): Promise<void> => {
    manifest.set(docId, null)
    await inventory.check(docId)
    if (await to.copyFrom(from, docId)) manifest.set(docId, await digestOf(to, docId))
    else manifest.delete(docId)
  }
  await forEach('Backing up', inventory.ids, copy)
  // A copied document may refer to a subdocument that was made since the first listing.
  const latecomers = (await from.list()).filter((docId) => !manifest.has(docId))
  await forEach('Backing up', latecomers, copy)
  return manifest
}
