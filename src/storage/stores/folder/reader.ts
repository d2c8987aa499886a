import type { BigIntStats } from 'node:fs'
import { readdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { SyncError } from '../../../base/errors.js'
import type { Chunk, ChunkSlice, RecordReader } from '../../record-store.js'
import { Lazy } from '../lazy.js'
import { codeOf, readAt, unlessMissing, withFile } from './disk.js'
import { listIds, LOG } from './listing.js'
import { nameFor } from './names.js'

/** What a store with no documents may hold, hidden files included. */
const EXPECTED = /^\.|^aside$|^lost\+found$|\.(yid|ytmp)$/

/** Compaction puts a new file in the old one's place, and the system soon uses an inode again. */
const idOf = (name: string, { ino, birthtimeNs }: BigIntStats): string =>
  `${name}${LOG}#${ino}.${birthtimeNs}`

/** Reads a folder without its lock, so another process may be appending to its files and replacing them. */
export class FolderReader implements RecordReader {
  private readonly checked = new Lazy(() => this.checkFolder())

  constructor(private readonly dir: string) {}

  async list(): Promise<string[]> {
    await this.checked.get()
    return listIds(this.dir)
  }

  async chunks(docId: string): Promise<Chunk[]> {
    await this.checked.get()
    const name = nameFor(docId)
    const found = await unlessMissing(stat(join(this.dir, name + LOG), { bigint: true }))
    return found ? [{ id: idOf(name, found), size: Number(found.size) }] : []
  }

  async read(docId: string, slices: ChunkSlice[]): Promise<(Uint8Array | undefined)[]> {
    const name = nameFor(docId)
    const reading = withFile(join(this.dir, name + LOG), 'r', async (file) => {
      const current = idOf(name, await file.stat({ bigint: true }))
      const found: (Uint8Array | undefined)[] = []
      for (const { id, offset, length } of slices) {
        const bytes = id === current ? await readAt(file, offset, length) : undefined
        // A writer takes back a write that failed, so a file can shrink.
        found.push(bytes?.length === length ? bytes : undefined)
      }
      return found
    })
    return (await unlessMissing(reading)) ?? slices.map(() => undefined)
  }

  private async checkFolder(): Promise<void> {
    const noStore = (why: string): SyncError =>
      new SyncError('invalid-argument', `${JSON.stringify(this.dir)} is no store: ${why}. Check the path.`)
    const files = await readdir(this.dir).catch((error: unknown) => {
      if (codeOf(error) === 'ENOENT') throw noStore('it does not exist')
      throw codeOf(error) === 'ENOTDIR' ? noStore('it is not a folder') : error
    })
    if (!files.some((file) => file.endsWith(LOG)) && !files.every((file) => EXPECTED.test(file))) {
      throw noStore(`it has other files, and none that ends in ${LOG}`)
    }
  }
}
