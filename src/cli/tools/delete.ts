import type { Arguments } from '../arguments.js'
import { refusal, say } from '../output.js'
import type { Settings } from '../settings.js'
import { nameOfStore, withStore } from '../store.js'
import { type StoreAddress } from '../values.js'
import { serverApi } from './server-api.js'
import { inventoryOf } from './inventory.js'
import { choose, forEach } from './progress.js'
import type { Tally } from './tally.js'
import { contentsOf, dropVersions } from './versions.js'
import { openWritable } from './writable.js'

/** Deletes documents for good, in a store or through a running server. Gives false if one is left. */
export async function deleteAll({ operands, flags }: Arguments, settings: Settings): Promise<boolean> {
  const ids = [...new Set(operands)]
  if (ids.length === 0) throw refusal("delete needs a document's id. The list command prints the ids.")
  const [tally, place] = await (flags.has('server')
    ? onServer(ids, flags, settings)
    : inStore(ids, settings.store))
  say(`Deleted ${tally.done} from ${place}${tally.failed}.`)
  return tally.failures === 0
}

async function inStore(ids: string[], address: StoreAddress | undefined): Promise<[Tally, string]> {
  if (!address) throw refusal('delete needs a store. Give --persistence <store>, or --server <url>.')
  // It looks first, since opening for writing would make a store of whatever is there.
  const inventory = await withStore(address, { readOnly: true }, (storage) => inventoryOf(address, storage))
  // A delete that was interrupted may have left versions.
  const leftovers = ids.filter((docId) => contentsOf(inventory, docId).length > 0)
  choose([...inventory.ids, ...leftovers], ids)
  const store = await openWritable(address, 'delete')
  const remove = async (docId: string, tally: Tally): Promise<void> => {
    await store.storage.end(docId, { code: 'document-deleted', clients: [] })
    // Even those that a damaged list has lost.
    const versions = contentsOf(inventory, docId)
    await dropVersions(store.storage, docId, versions)
    tally.documents++
    tally.versions += versions.length
  }
  return [await forEach('Deleting', ids, remove).finally(() => store.close()), nameOfStore(address)]
}

async function onServer(
  ids: string[],
  flags: ReadonlyMap<string, string>,
  settings: Settings,
): Promise<[Tally, string]> {
  if (flags.has('persistence')) {
    throw refusal('--server deletes from the store of that server. Leave out --persistence.')
  }
  const api = serverApi(flags, settings)
  const remove = async (docId: string, tally: Tally): Promise<void> => {
    await api.delete(docId)
    tally.documents++
  }
  return [await forEach('Deleting', ids, remove), api.name]
}
