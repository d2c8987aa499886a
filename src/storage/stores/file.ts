import { resolve } from 'node:path'
import { atLeast, SyncError } from '../../base/errors.js'
import { createStorage, type StorageOptions } from '../create-storage.js'
import { readOnlyStorage } from '../read-only.js'
import { FolderReader } from './folder/reader.js'
import { FolderStore } from './folder/store.js'
import type { StorageWithTools } from '../tools/tools.js'

/** Options for `fileStorage`. */
export interface FileStorageOptions extends StorageOptions {
  /** How many files may be open at once. None stays open between operations. Default: 32. */
  maxOpenFiles?: number
  /** For the tools that read: takes no lock and writes nothing, so a server may be using the folder. */
  readOnly?: boolean
}

/**
 * Keeps each document in a file of its own in `dir`, which is created if need be. The folder is locked
 * from first use until `close()`, and a second user gets a `storage-locked` error.
 */
export function fileStorage(dir: string, options: FileStorageOptions = {}): StorageWithTools {
  if (typeof dir !== 'string' || dir === '') {
    throw new SyncError('invalid-argument', "fileStorage needs the path of a folder, such as './data'")
  }
  const maxOpenFiles = Math.floor(atLeast(1, 'maxOpenFiles', options.maxOpenFiles ?? 32))
  if (options.readOnly) return readOnlyStorage(new FolderReader(resolve(dir)))
  return createStorage(new FolderStore(resolve(dir), maxOpenFiles), { format: options.format ?? 2 })
}
