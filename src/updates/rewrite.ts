import * as Y from './yjs.js'
import { pack } from '../base/pack.js'

export type Struct = ReturnType<typeof Y.decodeUpdate>['structs'][number]

/** Writes an update again, with these structs in place of its own. */
export function rewrite(update: Uint8Array, structs: Struct[]): Uint8Array {
  const sections = new Map<number, Struct[]>()
  for (const struct of structs) {
    const { client } = struct.id
    if (!sections.get(client)?.push(struct)) sections.set(client, [struct])
  }
  const encoder = new Y.UpdateEncoderV1()
  for (const [client, section] of sections) {
    for (const number of [section.length, client, section[0]?.id.clock ?? 0]) encoder.writeLen(number)
    for (const struct of section) struct.write(encoder, 0)
  }
  const deletions = Y.diffUpdate(update, Y.encodeStateVector(Y.parseUpdateMeta(update).to)).subarray(1)
  return pack([sections.size, encoder.toUint8Array(), deletions])
}
