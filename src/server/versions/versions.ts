import { checkNames, SyncError } from '../../base/errors.js'
import { NEXT, type VersionRow } from '../../storage/lives/versions.js'
import { NO_STATE } from '../../updates/encoded.js'
import { run } from '../../updates/pool/run.js'
import { damagedSnapshot } from '../../updates/rules.js'
import type { EncodedUpdate } from '../../updates/encoded.js'
import { checkId, edit, notFound, settleFor, type Precondition } from '../lives/documents.js'
import type { Recorder } from './recorder.js'
import { drop, inOrder } from './rows.js'

const MAX_NAME_LENGTH = 200

/** A saved state of a document. */
export interface Version<Identity = unknown> {
  /** Unique within its document. */
  id: string
  /** When it was saved. */
  time: Date
  /** One that has a name is kept until you remove it. */
  name?: string
  /** Who edited since the version before: the identities from `authorize`, as they come back from JSON. */
  editors: Identity[]
}

/** Options of `versions.restore`. */
export interface RestoreOptions<Identity = unknown> {
  /** Whose edit the restore is. */
  identity?: Identity | undefined
  /** @internal */
  precondition?: Precondition | undefined
}

/** A server's saved states of its documents: `server.versions`. */
export class Versions<Identity = unknown> {
  readonly #given: Recorder | undefined

  /** @internal */
  constructor(recorder: Recorder | undefined) {
    this.#given = recorder
  }

  /** Saves a document as it is now. Rejects with `not-found` if there is none. */
  async save(docId: string, options: { name?: string | undefined } = {}): Promise<Version<Identity>> {
    if (typeof options !== 'object') throw new SyncError('invalid-argument', 'Give a name as { name }')
    checkNames('option', options, ['name'])
    const name = checkName(options.name)
    const recorder = this.#recorder
    return toVersion(await recorder.documents.useExisting(docId, (room) => recorder.save(docId, room, name)))
  }

  /** A document's versions, newest first. */
  async list(docId: string): Promise<Version<Identity>[]> {
    checkId(docId)
    const rows = await this.#recorder.storage.withVersions(docId, (versions) => versions.rows())
    const ready = inOrder(rows).filter(([, { isReady }]) => isReady)
    return ready.reverse().map((row) => toVersion(row))
  }

  /** A version's content, as an update to apply to a new `Y.Doc`. Rejects with `not-found` if there is none. */
  async read(docId: string, id: string): Promise<Uint8Array> {
    const { snapshot, faults } = await run('fold', await this.#read(docId, id), false, false)
    if (faults.length) throw damagedSnapshot(docId)
    return snapshot.bytes
  }

  /**
   * Saves the present, and then makes the edit that takes the document back to a version. Resolves, once
   * that is durable, with the version that holds the present.
   */
  async restore(
    docId: string,
    id: string,
    options: RestoreOptions<Identity> = {},
  ): Promise<Version<Identity>> {
    checkNames('option', options, ['identity', 'precondition'])
    const { identity, precondition } = options
    const recorder = this.#recorder
    return recorder.documents.useExisting(docId, async (room) => {
      // Read first, since saving may push it out.
      const earlier = await this.#read(docId, id)
      await settleFor(room, precondition)
      precondition?.(room)
      // An edit that comes later than this is not undone, so none is undone without having been saved.
      const present = await room.content.diff(NO_STATE)
      const saved = await recorder.save(docId, room)
      await edit(room, await run('revert', earlier, { bytes: present }), identity)
      return toVersion(saved)
    })
  }

  /** Removes a version. Rejects with `not-found` if there is none. */
  async remove(docId: string, id: string): Promise<void> {
    checkId(docId)
    await this.#recorder.storage.withVersions(docId, async (versions) => {
      if (id === NEXT || !(await versions.rows()).has(id)) throw noVersion(docId, id)
      await versions.erase(id)
      await versions.change((rows) => drop(rows, id))
    })
  }

  get #recorder(): Recorder {
    if (this.#given) return this.#given
    throw new SyncError('invalid-argument', 'This server keeps no versions; create it with versions: true')
  }

  async #read(docId: string, id: string): Promise<EncodedUpdate[]> {
    checkId(docId)
    return this.#recorder.storage.withVersions(docId, async (versions) => {
      const updates = (await versions.rows()).get(id)?.isReady ? await versions.read(id) : []
      if (!updates.length) throw noVersion(docId, id)
      return updates
    })
  }
}

const noVersion = (docId: string, id: string): SyncError =>
  notFound(`version ${JSON.stringify(id)} of ${JSON.stringify(docId)}`)

function toVersion<Identity>([id, { time, name, editors }]: [string, VersionRow]): Version<Identity> {
  const identities = editors.map((json) => JSON.parse(json) as Identity)
  return { id, time: new Date(time), ...(name !== undefined && { name }), editors: identities }
}

function checkName(name: unknown): string | undefined {
  if (name === undefined) return undefined
  if (typeof name === 'string' && name.length <= MAX_NAME_LENGTH) return name.trim() || undefined
  const message = `A version's name must be a string of at most ${MAX_NAME_LENGTH} characters`
  throw new SyncError('invalid-argument', message)
}
