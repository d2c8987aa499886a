import { SyncError } from '../../base/errors.js'
import { refusal } from '../output.js'
import { nameOfStore, openStore, type Store } from '../store.js'
import type { StoreAddress } from '../values.js'

/** Opens a store for a command that could also go through the server that has locked it. */
export async function openWritable(address: StoreAddress, command: string): Promise<Store> {
  return openStore(address).catch((error: unknown) => {
    if (!(error instanceof SyncError && error.code === 'storage-locked')) throw error
    throw refusal(
      `A server is using ${nameOfStore(address)}. Stop it, or ${command} through it with --server <url>.`,
    )
  })
}
