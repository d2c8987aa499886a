import { equalityDeep } from 'lib0/function'
import * as Y from './yjs.js'

/**
 * Whether an update would change what a user sees. Deleting a mark that has no effect does not count:
 * Yjs does that by itself, in every viewer, when two writers format the same text.
 */
export function isEdit(update: Uint8Array, { store }: Y.Doc): boolean {
  const { structs, ds } = Y.decodeUpdate(update)
  const isNew = (client: number, end: number): boolean => end > Y.getState(store, client)
  if (structs.some(({ id, length }) => isNew(id.client, id.clock + length))) return true
  const marks = new Set<Y.Item>()
  for (const [client, ranges] of ds.clients) {
    const known = store.clients.get(client) ?? []
    for (const { clock, len } of ranges) {
      if (isNew(client, clock + len)) return true
      for (let index = len && Y.findIndexSS(known, clock); len; index++) {
        const item = known[index] as Y.Item | undefined
        if (!item || item.id.clock >= clock + len) break
        if (item.deleted) continue
        if (!(item.content instanceof Y.ContentFormat)) return true
        marks.add(item)
      }
    }
  }
  const texts = new Set([...marks].map(({ parent }) => parent as Y.Text))
  return [...texts].some((text) => looksDifferent(text, marks))
}

/** Whether some of a text has other attributes once these marks are gone. */
function looksDifferent(text: Y.Text, marks: ReadonlySet<Y.Item>): boolean {
  const before = new Map<string, unknown>()
  const after = new Map<string, unknown>()
  for (let item = text._start; item; item = item.right) {
    const { content } = item
    if (item.deleted) continue
    if (content instanceof Y.ContentFormat) {
      before.set(content.key, content.value)
      if (!marks.has(item)) after.set(content.key, content.value)
    } else for (const [key, value] of before) if (!equalityDeep(value, after.get(key) ?? null)) return true
  }
  return false
}
