import { toUint8Array, writeVarUint } from 'lib0/encoding'
import * as Y from 'yjs'
import { describe, SyncError } from '../base/errors.js'
import { pack } from '../base/pack.js'
import { checkDepth, checkId, checkReference, invalidUpdate, MAX_DEPTH } from './rules.js'

type Structs = ReturnType<typeof Y.decodeUpdate>['structs']

/**
 * Reads a whole update with Yjs, which would apply the first part of a cut-off one. Returns it in a
 * form that is safe to apply.
 */
export function inspect(update: Uint8Array): Uint8Array {
  try {
    const { structs, ds } = Y.decodeUpdate(update)
    for (const struct of structs) {
      checkId(struct.id.client, struct.id.clock + struct.length)
      if (struct instanceof Y.Item) checkItem(struct)
    }
    for (const [client, ranges] of ds.clients)
      for (const { clock, len } of ranges) checkId(client, clock + len)
    return structs.every(({ length }) => length) ? update : withoutEmpty(update, structs)
  } catch (error) {
    throw invalidUpdate(error)
  }
}

function checkItem({ id, origin, rightOrigin, parent, content }: Y.Item): void {
  for (const to of [origin, rightOrigin, parent]) if (to instanceof Y.ID) checkReference(id, to)
  if (content instanceof Y.ContentString) return
  const { arr, embed, value, opts } = content as Partial<Record<'arr' | 'embed' | 'value' | 'opts', unknown>>
  checkDepth(arr ?? embed ?? value ?? opts, MAX_DEPTH + (arr ? 1 : 0))
}

/** Yrs writes empty items. Yjs would keep them, and could then fail to find their neighbours. */
function withoutEmpty(update: Uint8Array, structs: Structs): Uint8Array {
  const sections = new Map<number, Structs>()
  for (const struct of structs) {
    const { client } = struct.id
    if (struct.length && !sections.get(client)?.push(struct)) sections.set(client, [struct])
  }
  const encoder = new Y.UpdateEncoderV1()
  for (const [client, section] of sections) {
    for (const number of [section.length, client, section[0]?.id.clock ?? 0])
      writeVarUint(encoder.restEncoder, number)
    for (const struct of section) struct.write(encoder, 0)
  }
  const deletions = Y.diffUpdate(update, Y.encodeStateVector(Y.parseUpdateMeta(update).to)).subarray(1)
  return pack([sections.size, toUint8Array(encoder.restEncoder), deletions])
}

export function checkStateVector(stateVector: Uint8Array): void {
  try {
    Y.decodeStateVector(stateVector)
  } catch (error) {
    throw new SyncError('invalid-frame', `Cannot read the peer's state vector (${describe(error)})`)
  }
}
