import * as Y from 'yjs'
import { isEnding, SyncError } from '../base/errors.js'
import { Connection } from '../connection/connection.js'
import { EarlierLives } from '../storage/lives/past.js'
import { Context } from './context.js'
import { Document } from './document.js'

/** Each of a document's connections may ask, and a late one must not end the new life. */
const ended = new WeakSet<Document>()

/**
 * Drops the local copy of a document whose connection has ended with `document-deleted` or
 * `document-reset`: from memory, and from the local store, where other tabs cannot put it back. Then open
 * and connect it as you did at first, with a new `Y.Doc`. The old one can still be read.
 */
export async function startAfresh(connection: Connection): Promise<void> {
  const { closeReason: reason, host: document } = connection instanceof Connection ? connection : {}
  const code = reason?.code ?? ''
  if (!reason || !isEnding(code) || !(document instanceof Document && document.ctx instanceof Context)) {
    const message = 'startAfresh takes a connection that has closed with document-deleted or document-reset'
    throw new SyncError('invalid-argument', message)
  }
  const { docId, room, ctx } = document
  const { storage } = ctx.options
  if (ended.has(document)) return
  ended.add(document)
  const clients = [...Y.decodeStateVector(room.content.stateVector()).keys()]
  if (!storage) rememberEnding(ctx, docId).add(code, clients)
  try {
    await ctx.end(docId, reason, () => storage?.end(docId, { code, clients, isCopy: true }))
  } catch (error) {
    ended.delete(document)
    throw error
  }
}

/** @internal The earlier lives of a document in a context that has no store. */
export function rememberEnding({ parts, documents }: Context, docId: string): EarlierLives {
  const past = (parts.pasts?.get(docId) as EarlierLives | undefined) ?? new EarlierLives(docId)
  ;(parts.pasts ??= new Map()).set(docId, past)
  const room = documents.get(docId)?.room
  if (room) room.past = past
  return past
}
