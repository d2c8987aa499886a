import { mkdir, open, rename, rm, type FileHandle } from 'node:fs/promises'
import { dirname } from 'node:path'
import { ignore } from '../../../base/promises.js'

export const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code

export async function unlessMissing<T>(action: Promise<T>): Promise<T | undefined> {
  try {
    return await action
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error
    return undefined
  }
}

export async function withFile<T>(
  path: string,
  flags: string,
  use: (file: FileHandle) => Promise<T>,
): Promise<T> {
  const file = await open(path, flags)
  try {
    return await use(file)
  } finally {
    await file.close()
  }
}

/** Makes the creation, renaming and removal of a folder's files durable. */
export async function syncFolder(path: string): Promise<void> {
  if (process.platform === 'win32') return
  await withFile(path, 'r', (folder) => folder.sync()).catch((error: unknown) => {
    // Some file systems have no such operation.
    if (codeOf(error) !== 'EINVAL' && codeOf(error) !== 'ENOTSUP') throw error
  })
}

export async function makeFolder(path: string): Promise<void> {
  const first = await mkdir(path, { recursive: true })
  for (let made = path; first && made.length >= first.length; made = dirname(made)) {
    await syncFolder(dirname(made))
  }
}

/** Fewer bytes than asked for only where the file ends. */
export async function readAt(file: FileHandle, offset: number, length: number): Promise<Uint8Array> {
  const bytes = new Uint8Array(length)
  let filled = 0
  while (filled < length) {
    const { bytesRead } = await file.read(bytes, filled, length - filled, offset + filled)
    if (bytesRead === 0) break
    filled += bytesRead
  }
  return bytes.subarray(0, filled)
}

export async function writeDurably(file: FileHandle, offset: number, bytes: Uint8Array): Promise<void> {
  try {
    for (let done = 0; done < bytes.length;) {
      done += (await file.write(bytes, done, bytes.length - done, offset + done)).bytesWritten
    }
    await file.datasync()
  } catch (error) {
    // After a failed sync the bytes may read back well and yet never reach the disk.
    await file.truncate(offset).catch(ignore)
    throw error
  }
}

export const TEMPORARY = '.ytmp'

/** A crash leaves the old file or the new one. The caller syncs the folder. */
export async function writeAtomically(path: string, bytes: Uint8Array): Promise<void> {
  const temporary = path + TEMPORARY
  try {
    await withFile(temporary, 'w', (file) => writeDurably(file, 0, bytes))
    await rename(temporary, path)
  } catch (error) {
    await rm(temporary, { force: true }).catch(ignore)
    throw error
  }
}
