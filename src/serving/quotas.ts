import * as Y from 'yjs'
import { SyncError } from '../base/errors.js'
import type { AllLimits } from '../base/limits.js'
import { after, type Awaitable } from '../base/promises.js'
import type { Content } from '../content/content.js'
import { inspect } from '../updates/inspect.js'

/** The rest of a message is room for deletions, which make a document longer before they make it shorter. */
const DOCUMENT_SHARE = 15 / 16
/** An editor that deletes a selection may insert a little, such as an empty paragraph. */
const SMALL_BYTES = 1024
const RATE_WINDOW_MS = 60_000

/** A document must fit one message, or nobody could open it. */
export const maxDocumentBytes = (limits: AllLimits): number =>
  Math.min(limits.maxDocumentBytes, limits.maxMessageBytes * DOCUMENT_SHARE)

/** Whether a document may take an update that seems to carry it past its limit. */
export function fits(content: Content, update: Uint8Array, maxBytes: number): Awaitable<boolean> {
  if (!update[0]) return true
  const news = Y.diffUpdate(inspect(update), content.stateVector())
  const deletes = news.length < SMALL_BYTES && Y.decodeUpdate(news).ds.clients.size > 0
  const hasRoom = (): boolean => content.size + news.length <= maxBytes + (deletes ? maxBytes / 32 : 0)
  return !news[0] || hasRoom() || after(content.compact(), hasRoom)
}

/** When each socket would have been done, had it sent its messages at the highest rate allowed. */
const doneAt = new WeakMap<object, number>()

export function countMessages(
  socket: object,
  count: number,
  now: number,
  { maxMessagesPerSecond }: AllLimits,
): void {
  const at = Math.max(now, doneAt.get(socket) ?? 0) + (count * 1000) / maxMessagesPerSecond
  if (at - now <= RATE_WINDOW_MS) return void doneAt.set(socket, at)
  const message = `Over limits.maxMessagesPerSecond (${maxMessagesPerSecond}); send less often or raise it`
  throw new SyncError('limit-exceeded', message, { retryable: true })
}
