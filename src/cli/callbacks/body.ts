import * as Y from 'yjs'
import type { Room } from '../../room/room.js'
import { NO_STATE } from '../../updates/encoded.js'
import type { SharedType } from '../values.js'

/**
 * The JSON that y-websocket's server posts. It is read from a copy: opening the live document would turn
 * one client's damaged update into everyone's failure, and asking it for a type would fix that type.
 */
export async function bodyOf(docId: string, room: Room, objects: [string, SharedType][]): Promise<string> {
  const doc = new Y.Doc()
  if (objects.length > 0) Y.applyUpdate(doc, await room.content.diff(NO_STATE))
  const data = objects.map(
    ([name, type]) => [name, { type, content: doc[`get${type}`](name).toJSON() }] as const,
  )
  return JSON.stringify({ room: docId, data: Object.fromEntries(data) }, (_, value: unknown) =>
    typeof value === 'bigint' ? String(value) : value,
  )
}
