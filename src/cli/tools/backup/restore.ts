import type { Arguments } from '../../arguments.js'
import { refusal, say } from '../../output.js'
import type { Settings } from '../../settings.js'
import { nameOfStore, withStore } from '../../store.js'
import { storeAddress, type StoreAddress } from '../../values.js'
import { copyDocument } from '../copy.js'
import { inventoryOf, type Inventory } from '../inventory.js'
import { isWithin } from '../paths.js'
import { choose, forEach } from '../progress.js'
import { openWritable } from '../writable.js'
import { serverTarget, type Target } from './target.js'

/** Puts a backup's documents into a store or a running server. Gives false if one is left out. */
export async function restore({ operands, flags }: Arguments, settings: Settings): Promise<boolean> {
  const [given, ...chosen] = operands
  if (!given) throw refusal('restore needs the folder that backup wrote.')
  const source = storeAddress(given, 'The backup')
  return withStore(source, { readOnly: true }, async (storage) => {
    const from = await inventoryOf(source, storage)
    const ids = chosen.length > 0 ? choose(from.ids, chosen) : from.owners
    if (ids.length === 0) throw refusal(`There is no document in ${nameOfStore(source)}. Check the path.`)
    const target = flags.has('server')
      ? serverTarget(from, flags, settings)
      : await storeTarget(from, source, settings.store, flags.has('replace'))
    const tally = await forEach('Restoring', ids, target.put).finally(target.close)
    say(`Restored ${tally.done} to ${target.name}${tally.failed}.`)
    return tally.failures === 0
  })
}

async function storeTarget(
  from: Inventory,
  source: StoreAddress,
  address: StoreAddress | undefined,
  replace: boolean,
): Promise<Target> {
  if (!address) throw refusal('restore needs a store. Give --persistence <store>, or --server <url>.')
  if (address.kind !== 'postgres' && source.kind !== 'postgres' && isWithin(address.path, source.path)) {
    throw refusal('Restoring there would change the backup. Give --persistence a store outside it.')
  }
  const store = await openWritable(address, 'restore')
  const to = store.storage
  let replaced: Inventory | undefined
  return {
    name: nameOfStore(address),
    close: () => store.close(),
    async put(docId, tally) {
      if (replace) replaced ??= await inventoryOf(address, to)
      await copyDocument({ from, to, replaced }, docId, tally)
    },
  }
}
