import { SyncError, toSyncError } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'
import type { ChangeEvent } from '../../context/events.js'
import { keyOf, ServingLink } from '../../serving/link.js'
import type { ServingRoom } from '../../serving/room.js'
import type { Past } from '../../storage/contract.js'
import { KeyedQueue } from '../../storage/keyed-queue.js'
import { newKey } from '../../storage/lives/table.js'
import { NEXT, type StoredVersions, type VersionRow } from '../../storage/lives/versions.js'
import type { StorageWithTools } from '../../storage/tools/tools.js'
import type { Documents } from '../lives/documents.js'
import { Editors } from './editors.js'
import type { VersionSettings } from './options.js'
import { claim, credit, discredit, drop, expired, type Edits, type Rows } from './rows.js'

/** How long editors are known only in memory. */
const UNRECORDED_MS = 60_000

type Saved = [id: string, row: VersionRow]

const isOver = async ({ generation }: Past, versions: StoredVersions): Promise<boolean> =>
  generation < (await versions.generation())

/** Notes who edits each document, and makes its versions. */
export class Recorder {
  readonly storage: StorageWithTools
  readonly #everyMs: number
  readonly #keep: number
  readonly #editors = new Map<string, Editors>()
  readonly #timers = new Map<string, () => void>()
  /** Automatic work is done for one document at a time, however many are due. */
  readonly #queue = new KeyedQueue()
  #isClosed = false

  constructor(
    readonly documents: Documents,
    options: VersionSettings,
  ) {
    this.#everyMs = options.everyMs
    this.#keep = options.keep
    this.storage = documents.storage as StorageWithTools
    documents.ctx.on('change', (event) => this.#onChange(event))
  }

  /** Saves a room as it is now. */
  save(docId: string, room: ServingRoom, name?: string): Promise<Saved> {
    return this.#save(docId, room, name, () => true) as Promise<Saved>
  }

  /** Another server has made a version, which may hold edits that only this one knows the authors of. */
  onSavedElsewhere(docId: string): void {
    if (this.#editors.has(docId)) this.#schedule(docId, 0)
  }

  /** Records the editors that it knows of. */
  async close(): Promise<void> {
    this.#isClosed = true
    for (const cancel of this.#timers.values()) cancel()
    const record = (docId: string): Promise<unknown> =>
      this.#withEdits(docId, (versions, edits) => versions.change((rows) => credit(rows, edits))).catch(
        (thrown: unknown) => this.#report(docId, thrown),
      )
    await this.#queue.runAlone(() => Promise.all([...this.#editors.keys()].map(record)).then(ignore))
  }

  #onChange({ docId, update, connection, identity }: ChangeEvent): void {
    const link = connection?.link
    const room = this.documents.ctx.documents.get(docId)?.room
    // The server that took an edit is the one that notes it.
    if (link?.isBroadcast || !room?.past) return
    const editor = (link instanceof ServingLink ? link.identity : undefined) ?? keyOf(identity)
    this.#editorsOf(docId, room.past)?.add(editor, update, room.content)
  }

  /** Only the editors of the latest life are kept. */
  #editorsOf(docId: string, past: Past): Editors | undefined {
    let editors = this.#editors.get(docId)
    if (editors && editors.past.generation >= past.generation)
      return editors.past.generation === past.generation ? editors : undefined
    this.#editors.set(docId, (editors = new Editors(past)))
    if (!this.#timers.has(docId)) this.#schedule(docId, this.#everyMs)
    return editors
  }

  #schedule(docId: string, ms: number): void {
    if (this.#isClosed) return
    const start = (): void => {
      this.#timers.delete(docId)
      this.#queue
        .run('all', () => this.#catchUp(docId))
        .catch((thrown: unknown) => {
          if (thrown instanceof SyncError && thrown.code === 'not-found') return
          this.#report(docId, thrown)
          this.#schedule(docId, this.#everyMs)
        })
    }
    this.#timers.get(docId)?.()
    this.#timers.set(docId, this.documents.ctx.env.clock.after(Math.min(ms, UNRECORDED_MS), start, true))
  }

  /** Records the editors, and makes a version if one is due. The table says when, so servers agree. */
  async #catchUp(docId: string): Promise<void> {
    const dueIn = (rows: Rows): number => (rows.get(NEXT)?.time ?? Infinity) + this.#everyMs - Date.now()
    if (this.#isClosed) return
    const ms = await this.#withEdits(docId, (versions, edits) =>
      versions.change((rows) => {
        credit(rows, edits)
        return dueIn(rows)
      }),
    )
    const save = (room: ServingRoom): unknown =>
      this.#save(docId, room, undefined, (rows) => dueIn(rows) <= 0)
    if (ms <= 0) await this.documents.useExisting(docId, save)
    else if (ms < Infinity) this.#schedule(docId, ms)
  }

  /** Takes the edits noted so far in this very step, and keeps them if the task fails. */
  async #withEdits<T>(
    docId: string,
    task: (versions: StoredVersions, edits: Edits) => Promise<T>,
  ): Promise<T> {
    const editors = this.#editors.get(docId)
    this.#editors.delete(docId)
    return this.storage.withVersions(docId, async (versions) => {
      const edits = await editors?.settle()
      if (!editors || !edits?.size) return task(versions, new Map())
      const { past } = editors
      try {
        if (await isOver(past, versions)) return await task(versions, new Map())
        const result = await task(versions, edits)
        // The ending may have removed the table just before it was written.
        if (await isOver(past, versions)) await versions.change((rows) => discredit(rows, edits))
        return result
      } catch (thrown) {
        this.#editorsOf(docId, past)?.restore(edits)
        throw thrown
      }
    })
  }

  #save(
    docId: string,
    room: ServingRoom,
    name: string | undefined,
    isWanted: (rows: Rows) => boolean,
  ): Promise<Saved | undefined> {
    const updates = room.content.updates()
    const [id, now] = [newKey(), Date.now()]
    return this.#withEdits(docId, async (versions, edits) => {
      const rows = await versions.change((rows) => {
        credit(rows, edits)
        if (!isWanted(rows)) return undefined
        claim(rows, id, now, name)
        return rows
      })
      if (!rows) return undefined
      const old = expired(rows, this.#keep, now)
      const gone = (): SyncError => new SyncError('not-found', 'The document was deleted or reset meanwhile')
      let isStale = false
      try {
        await versions.write(id, updates, !room.gc)
        // A version that outlived its document would keep what was deleted. A later ending finds its row.
        isStale = await isOver(room.past as Past, versions)
        if (isStale) throw gone()
        for (const each of old) await versions.erase(each)
        const row = await versions.change((rows) => {
          for (const each of old) drop(rows, each)
          const row = rows.get(id)
          return row && rows.set(id, { ...row, isReady: true }).get(id)
        })
        if (!row) throw gone()
        this.documents.cluster?.publish({ type: 'version', docId })
        return [id, row]
      } catch (thrown) {
        await versions
          .erase(id)
          .then(() => versions.change((rows) => (isStale ? rows.delete(id) : drop(rows, id))))
          .catch(ignore)
        throw thrown
      }
    })
  }

  #report(docId: string, thrown: unknown): void {
    this.documents.ctx.report(toSyncError(thrown, 'storage-failed', 'Cannot record a version'), { docId })
  }
}
