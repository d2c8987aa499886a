import { SyncError } from '../../base/errors.js'
import type { Awaitable } from '../../base/promises.js'
import type { Context } from '../../context/context.js'
import { ServingDocument } from '../../context/serving-document.js'
import type { Member } from '../../room/member.js'
import { fits, maxDocumentBytes } from '../../serving/quotas.js'
import type { ServingRoom } from '../../serving/room.js'
import { ownerOf } from '../../storage/lives/companions.js'
import type { StorageWithTools } from '../../storage/tools/tools.js'
import type { Cluster } from '../cluster/cluster.js'

/** Called in the same step as a change, which it stops by throwing. */
export type Precondition = (room: ServingRoom) => void

type Task<T> = (room: ServingRoom) => Awaitable<T>

/** A precondition sees the deletions that are in no update only after a fold. */
export const settleFor = (room: ServingRoom, precondition: Precondition | undefined): Awaitable<void> =>
  precondition && room.content.compact()

export const notFound = (what: string): SyncError => new SyncError('not-found', `There is no ${what}`)

/** Lets the server's own layers work on a document's room, as bytes. */
export class Documents {
  readonly storage: StorageWithTools | undefined

  constructor(
    readonly ctx: Context,
    readonly cluster: Cluster | undefined,
  ) {
    this.storage = ctx.options.storage as StorageWithTools | undefined
  }

  get(docId: string): ServingDocument {
    const document = this.ctx.document(docId)
    if (document instanceof ServingDocument) return document
    throw new SyncError('invalid-argument', "Only a server's context can do this")
  }

  /** Runs a task on a room that has all confirmed edits. A new document gets its `firstContent`. */
  async use<T>(docId: string, task: Task<T>): Promise<T> {
    checkId(docId)
    return this.#attempt(docId, task, () => this.use(docId, task))
  }

  /** The same, but it creates no document, and rejects with `not-found` if there is none. */
  async useExisting<T>(docId: string, task: Task<T>): Promise<T> {
    const missing = (): SyncError => notFound(`document ${JSON.stringify(docId)}`)
    checkId(docId)
    if (this.ctx.options.hooks?.firstContent && !this.ctx.documents.has(docId)) {
      if (!(await this.storage?.isStored(docId))) throw missing()
    }
    const checked: Task<T> = (room) => {
      if (room.content.isEmpty) throw missing()
      return task(room)
    }
    return this.#attempt(docId, checked, () => this.useExisting(docId, task))
  }

  #attempt<T>(docId: string, task: Task<T>, retry: () => Promise<T>): Promise<T> {
    const wasLoaded = this.ctx.documents.has(docId)
    return this.get(docId).use(async (room) => {
      if (this.storage && wasLoaded && this.cluster) await room.readNews()
      if (!this.storage && room.content.isEmpty) await this.cluster?.whenAnswered(room)
      // It may have been deleted or reset meanwhile.
      return room.isClosing ? retry() : task(room)
    })
  }
}

export function checkId(docId: string): void {
  if (typeof docId === 'string' && ownerOf(docId) === docId) return
  throw new SyncError('invalid-argument', 'A document id must be a string, and name a document')
}

/** Makes an edit in a room in someone's name, as a client would. Resolves once it is durable. */
export async function edit(
  room: ServingRoom,
  update: Uint8Array,
  identity: unknown,
  precondition?: Precondition,
): Promise<void> {
  const maxBytes = maxDocumentBytes(room.env.limits)
  if (room.content.size + update.length > maxBytes && !(await fits(room.content, update, maxBytes))) {
    throw new SyncError('document-too-large', `The edit would take the document past ${maxBytes} bytes`)
  }
  await settleFor(room, precondition)
  precondition?.(room)
  await room.receive([update], { from: { identity, isPaced: true } as Member })
  if (room.isClosing) throw new SyncError('disconnected', 'The document was closed meanwhile; try again')
  await room.stored?.flush()
}
