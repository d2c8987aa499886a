import type { Room } from '../../room/room.js'
import { NO_STATE, NO_UPDATE } from '../../updates/encoded.js'
import { run } from '../../updates/pool/run.js'
import type { Root } from '../../updates/roots.js'

/**
 * The JSON that y-websocket's server posts. It is read from a copy: opening the live document would turn
 * one client's damaged update into everyone's failure, and asking it for a type would fix that type.
 */
export async function bodyOf(docId: string, room: Room, objects: Root[]): Promise<string> {
  const bytes = objects.length > 0 ? await room.content.diff(NO_STATE) : NO_UPDATE
  const contents = await run('rootsAsJson', { bytes }, objects)
  if ('fault' in contents) throw new Error(contents.fault)
  const data = objects.map(
    ([name, type], at) => `${JSON.stringify(name)}:{"type":"${type}","content":${contents[at]}}`,
  )
  return `{"room":${JSON.stringify(docId)},"data":{${data.join()}}}`
}
