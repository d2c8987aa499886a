import { SyncError } from '../../../base/errors.js'
import type { StorageWithTools } from '../../../storage/index.js'
import type { Arguments } from '../../arguments.js'
import { count, explain, quote, refusal, say } from '../../output.js'
import type { Settings } from '../../settings.js'
import { nameOfStore, openStore, withStore } from '../../store.js'
import { storeAddress, type StoreAddress } from '../../values.js'
import { isWithin } from '../paths.js'
import { choose, forEach } from '../progress.js'
import { inventoryOf } from './manifest.js'
import { serverTarget, type Target } from './target.js'

/** Puts a backup's documents into a store or a running server. Gives false if one is left out. */
export async function restore({ operands, flags }: Arguments, settings: Settings): Promise<boolean> {
  const [given, ...chosen] = operands
  if (!given) throw refusal('restore needs the folder that backup wrote.')
  const source = storeAddress(given, 'The backup')
  return withStore(source, { readOnly: true }, async (from) => {
    const inventory = await inventoryOf(source, from)
    const ids = choose(inventory.ids, chosen)
    if (ids.length === 0) throw refusal(`There is no document in ${nameOfStore(source)}. Check the path.`)
    const target = flags.has('server')
      ? serverTarget(from, flags, settings)
      : await storeTarget(from, source, settings.store, flags.has('replace'))
    const failures = await forEach('Restoring', ids, async (docId) => {
      await inventory.check(docId)
      await target.put(docId)
    }).finally(() => target.close())
    const restored = count(ids.length - failures, 'document')
    say(`Restored ${restored} to ${target.name}${failures ? `; ${failures} failed` : ''}.`)
    return failures === 0
  })
}

async function storeTarget(
  from: StorageWithTools,
  source: StoreAddress,
  address: StoreAddress | undefined,
  replace: boolean,
): Promise<Target> {
  if (!address) throw refusal('restore needs a store. Give --persistence <store>, or --server <url>.')
  if (address.kind !== 'postgres' && source.kind !== 'postgres' && isWithin(address.path, source.path)) {
    throw refusal('Restoring there would change the backup. Give --persistence a store outside it.')
  }
  const store = await openStore(address).catch((error: unknown) => {
    if (!hasCode(error, 'storage-locked')) throw error
    throw refusal(
      `A server is using ${nameOfStore(address)}. Stop it, or restore through it with --server <url>.`,
    )
  })
  return {
    name: nameOfStore(address),
    close: () => store.close(),
    async put(docId) {
      await store.storage.copyFrom(from, docId, { replace }).catch(async (error: unknown) => {
        if (!hasCode(error, 'storage-damaged') || (await from.verify(docId)).length > 0) throw error
        throw refusal(`Cannot merge ${quote(docId)}: ${explain(error)} Or restore it with --replace.`)
      })
    },
  }
}

const hasCode = (error: unknown, code: string): boolean => error instanceof SyncError && error.code === code
