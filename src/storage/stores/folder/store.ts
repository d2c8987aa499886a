import { randomBytes } from 'node:crypto'
import { readdir, rm, stat, type FileHandle } from 'node:fs/promises'
import { join } from 'node:path'
import { equalFlat } from 'lib0/array'
import { Lazy } from '../lazy.js'
import { ChunkGone } from '../../reading/chunk-reader.js'
import type {
  AppendCall,
  AppendedChunk,
  Chunk,
  ChunkEnd,
  ChunkSlice,
  RecordStore,
  StoreCall,
} from '../../record-store.js'
import { joinRecords, SEAL_BYTES } from '../../format/record.js'
import { KeyedQueue } from '../../keyed-queue.js'
import {
  codeOf,
  makeFolder,
  readAt,
  syncFolder,
  TEMPORARY,
  unlessMissing,
  withFile,
  writeAtomically,
  writeDurably,
} from './disk.js'
import { ID, listIds, LOG, readId } from './listing.js'
import { lockFolder, type Unlock } from './lock.js'
import { isHashed, nameFor } from './names.js'

const MAX_REMEMBERED = 10_000

/** A folder with a file for each document. The file is one chunk, which grows with each append. */
export class FolderStore implements RecordStore {
  private readonly lock = new Lazy(() => this.takeFolder())
  private readonly queue = new KeyedQueue()
  private readonly waitingForFile: (() => void)[] = []
  /** A chunk's id must change whenever its file is rewritten, so it includes one of these counts. */
  private readonly rewrites = new Map<string, number>()
  private count = 0
  private countOfOthers = 0
  /** How the latest append to each file ended. */
  private readonly lastSeals = new Map<string, Uint8Array>()
  /** Names whose latest change in the folder is not known to be durable. */
  private readonly unsynced = new Set<string>()

  constructor(
    private readonly dir: string,
    private freeFiles: number,
  ) {}

  list(): Promise<string[]> {
    return this.withFileSlot(() => listIds(this.dir))
  }

  chunks(docId: string, call?: StoreCall): Promise<Chunk[]> {
    return this.withDocument(docId, call, async (name) => {
      const chunk = await this.chunkOf(name)
      if (chunk) await this.keepId(name, docId)
      return chunk ? [chunk] : []
    })
  }

  read(docId: string, slices: ChunkSlice[], call?: StoreCall): Promise<(Uint8Array | undefined)[]> {
    return this.withDocument(docId, call, async (name) => {
      if (this.unsynced.has(name)) await this.syncName(name)
      const reading = withFile(this.pathOf(name), 'r+', async (file) => {
        // A killed process may have left a write unsynced, and whatever is loaded counts as stored.
        if (slices.some(({ offset }) => offset === 0)) await file.datasync()
        const found: (Uint8Array | undefined)[] = []
        for (const { id, offset, length } of slices) {
          found.push(id === this.idOf(name) ? await readAt(file, offset, length) : undefined)
        }
        return found
      })
      return (await unlessMissing(reading)) ?? slices.map(() => undefined)
    })
  }

  /** Refuses a file that is not as the writer left it, since it may now end in half a record. */
  append(docId: string, bytes: Uint8Array, call?: AppendCall): Promise<AppendedChunk> {
    const after = call?.after
    return this.withDocument(docId, call, async (name) => {
      if (this.unsynced.has(name)) await this.syncName(name)
      const appending = withFile(this.pathOf(name), 'r+', async (file) => {
        const { size } = await file.stat()
        if (after && !(await this.holds(name, file, size, after))) throw new ChunkGone(docId)
        const sealed = joinRecords([bytes], size)
        await writeDurably(file, size, sealed)
        if (this.lastSeals.size >= MAX_REMEMBERED) this.lastSeals.clear()
        this.lastSeals.set(name, sealed.slice(-SEAL_BYTES))
        return { id: this.idOf(name), size: size + bytes.length, follows: after && true }
      })
      const appended = await unlessMissing(appending)
      return appended ?? { ...(await this.rewrite(name, docId, bytes)), follows: after && false }
    })
  }

  create(docId: string, bytes: Uint8Array, call?: StoreCall): Promise<void> {
    return this.withDocument(docId, call, async (name) => {
      if (!(await this.chunkOf(name))) await this.rewrite(name, docId, bytes)
    })
  }

  replace(docId: string, [old]: Chunk[], bytes: Uint8Array, call?: StoreCall): Promise<Chunk | undefined> {
    return this.withDocument(docId, call, async (name) => {
      const now = await this.chunkOf(name)
      return now && now.id === old?.id && now.size === old.size ? this.rewrite(name, docId, bytes) : undefined
    })
  }

  keepAside(docId: string, bytes: Uint8Array, call?: StoreCall): Promise<string> {
    return this.withDocument(docId, call, async (name) => {
      const folder = join(this.dir, 'aside')
      const path = join(folder, `${name}.${Date.now()}-${randomBytes(4).toString('hex')}.bin`)
      await makeFolder(folder)
      await writeAtomically(path, bytes)
      await syncFolder(folder)
      return JSON.stringify(path)
    })
  }

  delete(docId: string, call?: StoreCall): Promise<void> {
    return this.withDocument(docId, call, async (name) => {
      await rm(this.pathOf(name), { force: true })
      await this.syncName(name)
      if (isHashed(name)) await rm(this.pathOf(name, ID), { force: true })
    })
  }

  async close(): Promise<void> {
    const unlock = await this.lock.release()
    await unlock?.()
  }

  private async takeFolder(): Promise<Unlock> {
    await makeFolder(this.dir)
    const unlock = await lockFolder(this.dir)
    try {
      for (const file of await readdir(this.dir)) {
        if (file.endsWith(TEMPORARY)) await rm(join(this.dir, file))
      }
      await syncFolder(this.dir)
    } catch (error) {
      await unlock()
      throw error
    }
    // Another process may have rewritten anything since the last time that the lock was ours.
    this.changeAllIds()
    return unlock
  }

  private withDocument<T>(
    docId: string,
    call: StoreCall | undefined,
    task: (name: string) => Promise<T>,
  ): Promise<T> {
    const start = (): Promise<T> => {
      // Attempts pile up behind a disk that hangs, and all but the last have been given up.
      call?.signal?.throwIfAborted()
      return task(nameFor(docId))
    }
    return this.queue.run(docId, () => this.withFileSlot(start))
  }

  /** Reads nothing if the file's latest append was this writer's. */
  private async holds(name: string, file: FileHandle, size: number, end: ChunkEnd): Promise<boolean> {
    if (end.id !== this.idOf(name)) return false
    if (end.size === size && equalFlat(this.lastSeals.get(name) ?? [], end.seal)) return true
    if (equalFlat(await readAt(file, end.size - SEAL_BYTES, SEAL_BYTES), end.seal)) return true
    this.changeId(name)
    return false
  }

  /** A task has one file open at a time, so bounding the tasks bounds the files. */
  private async withFileSlot<T>(task: () => Promise<T>): Promise<T> {
    await this.lock.get()
    if (this.freeFiles > 0) this.freeFiles--
    else await new Promise<void>((resolve) => this.waitingForFile.push(resolve))
    try {
      return await task()
    } catch (error) {
      // The folder itself has been removed, and its lock with it. The next call makes both again.
      if (codeOf(error) === 'ENOENT') await this.close()
      throw error
    } finally {
      const next = this.waitingForFile.shift()
      if (next) next()
      else this.freeFiles++
    }
  }

  private async rewrite(name: string, docId: string, bytes: Uint8Array): Promise<Chunk> {
    await this.keepId(name, docId)
    await writeAtomically(this.pathOf(name), bytes)
    this.changeId(name)
    await this.syncName(name)
    return { id: this.idOf(name), size: bytes.length }
  }

  private async syncName(name: string): Promise<void> {
    this.unsynced.add(name)
    await syncFolder(this.dir)
    this.unsynced.delete(name)
  }

  private async chunkOf(name: string): Promise<Chunk | undefined> {
    const found = await unlessMissing(stat(this.pathOf(name)))
    return found && { id: this.idOf(name), size: found.size }
  }

  private idOf(name: string): string {
    return `${name}${LOG}#${this.rewrites.get(name) ?? this.countOfOthers}`
  }

  private changeId(name: string): void {
    if (this.rewrites.size >= MAX_REMEMBERED) this.changeAllIds()
    this.rewrites.set(name, ++this.count)
  }

  /** Always safe: readers take every file for new, and read it again. */
  private changeAllIds(): void {
    this.rewrites.clear()
    this.countOfOthers = ++this.count
  }

  private pathOf(name: string, extension = LOG): string {
    return join(this.dir, name + extension)
  }

  private async keepId(name: string, docId: string): Promise<void> {
    if (!isHashed(name) || (await readId(this.dir, name)) === docId) return
    await writeAtomically(this.pathOf(name, ID), Buffer.from(docId))
    await syncFolder(this.dir)
  }
}
