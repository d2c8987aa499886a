import * as Y from 'yjs'
import { SyncError, type Ending } from '../../base/errors.js'
import { ignorable, ignore } from '../../base/promises.js'
import type { Content } from '../../content/content.js'
import { rememberEnding } from '../../context/start-afresh.js'
import type { EndOptions } from '../../storage/contract.js'
import { endedBy } from '../../storage/lives/past.js'
import { NO_STATE } from '../../updates/encoded.js'
import { run } from '../../updates/pool/run.js'
import type { EndedMessage } from '../cluster/control-channel.js'
import { checkId, settleFor, type Documents, type Precondition } from './documents.js'

const clientsOf = (content: Content | undefined): number[] =>
  content ? [...Y.decodeStateVector(content.stateVector()).keys()] : []

/** Deletes and resets documents, on every server and for good. */
export class Lives {
  constructor(private readonly documents: Documents) {}

  async delete(docId: string, precondition?: Precondition): Promise<void> {
    return this.#endIf(docId, 'document-deleted', undefined, precondition)
  }

  async reset(docId: string, content?: Y.Doc | Uint8Array, precondition?: Precondition): Promise<void> {
    const next = content === undefined ? 'same' : await newContent(toUpdate(content))
    return this.#endIf(docId, 'document-reset', next, precondition)
  }

  /** Another server of a cluster with no store has ended a life. */
  hear({ docId, code, clients }: EndedMessage): void {
    const { ctx } = this.documents
    const held = clientsOf(ctx.documents.get(docId)?.room.content)
    const isOver = held.some((client) => clients.includes(client))
    rememberEnding(ctx, docId).add(code, isOver ? [...clients, ...held] : clients)
    if (isOver) void ctx.end(docId, endedBy(code, docId), ignore)
  }

  #endIf(docId: string, code: Ending, next: EndOptions['next'], precondition?: Precondition): Promise<void> {
    const { documents } = this
    const end = (): Promise<void> => this.#end(docId, code, next)
    checkId(docId)
    if (precondition ?? next === 'same') {
      return documents.useExisting(docId, async (room) => {
        await settleFor(room, precondition)
        // Another ending came first.
        if (room.isClosing) return this.#endIf(docId, code, next, precondition)
        precondition?.(room)
        return end()
      })
    }
    // With no store, only another server may know who wrote it. Otherwise even a damaged one can go.
    return documents.cluster && !documents.storage ? documents.use(docId, end) : end()
  }

  async #end(docId: string, code: Ending, next: EndOptions['next']): Promise<void> {
    const { ctx, storage, cluster } = this.documents
    const clients = clientsOf(ctx.documents.get(docId)?.room.content)
    if (!storage) return this.#endInMemory(docId, { code, clients, next })
    // The others then look in the store.
    const onBegun = (): void => cluster?.publish({ type: 'stored', docId })
    await ctx.end(docId, endedBy(code, docId), () => storage.end(docId, { code, clients, next, onBegun }))
    cluster?.publish({ type: 'stored', docId, hasEnded: true })
  }

  async #endInMemory(docId: string, { code, clients, next }: EndOptions): Promise<void> {
    const { ctx, cluster } = this.documents
    const content = ctx.documents.get(docId)?.room.content
    if (clients.length) {
      rememberEnding(ctx, docId).add(code, clients)
      cluster?.publish({ type: 'ended', docId, code, clients })
    }
    let loaded: Promise<void> | undefined
    await ctx.end(docId, endedBy(code, docId), async () => {
      // A reset just before may have left content for the next load.
      const waiting = ctx.documents.get(docId)
      if (waiting) waiting.seed = undefined
      if (!next) return
      // Whoever has come back meanwhile waits for this, and so shares the new document.
      const document = this.documents.get(docId)
      loaded = ignorable(document.use(ignore).finally(() => (document.seed = undefined)))
      // If the copy fails, the old content stays: there is no other.
      document.seed = next === 'same' ? await content?.diff(NO_STATE) : next
      if (next === 'same') document.seed = await run('withoutHistory', content?.updates() ?? [])
    })
    return loaded
  }
}

/** A copy, so that even the document's own bytes bring none of its clients into the new life. */
async function newContent(bytes: Uint8Array): Promise<Uint8Array> {
  const isWhole = await run('applies', { bytes }, new Map())
  if (isWhole === true) return run('withoutHistory', [(await run('fold', [{ bytes }], true, false)).snapshot])
  const problem = isWhole ? isWhole.fault : 'it builds on edits that it lacks'
  throw new SyncError('invalid-update', `New content must be a whole document, as a V1 update (${problem})`)
}

function toUpdate(content: Y.Doc | Uint8Array): Uint8Array {
  if (content instanceof Y.Doc) return Y.encodeStateAsUpdate(content)
  if (ArrayBuffer.isView(content)) return content
  throw new SyncError('invalid-argument', "A document's new content must be a Y.Doc or a Yjs update")
}
