import { SyncError } from '../base/errors.js'
import { buildStorage } from './create-storage.js'
import type { RecordReader } from './record-store.js'
import type { StorageWithTools } from './tools/tools.js'

function refusal(): SyncError {
  return new SyncError('read-only', 'This storage was opened with readOnly, so it cannot be changed')
}

/** Storage for the tools that read. It cannot set a torn write aside, so they go on without it. */
export function readOnlyStorage(reader: RecordReader): StorageWithTools {
  const refuse = (): Promise<never> => Promise.reject(refusal())
  const store = {
    list: reader.list.bind(reader),
    chunks: reader.chunks.bind(reader),
    read: reader.read.bind(reader),
    close: async () => reader.close?.(),
    ...{ append: refuse, create: refuse, replace: refuse, keepAside: refuse, delete: refuse },
  }
  return {
    ...buildStorage(store, 'skip'),
    open() {
      throw refusal()
    },
  }
}
