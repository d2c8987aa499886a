import * as Y from './yjs.js'
import { describe, SyncError } from '../base/errors.js'
import { rewrite } from './rewrite.js'
import { checkDepth, checkId, checkReference, invalidUpdate, MAX_DEPTH } from './rules.js'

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
    // Yrs writes empty items. Yjs would keep them, and could then fail to find their neighbours.
    const filled = structs.filter(({ length }) => length)
    return filled.length < structs.length ? rewrite(update, filled) : update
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

export function checkStateVector(stateVector: Uint8Array): void {
  try {
    Y.decodeStateVector(stateVector)
  } catch (error) {
    throw new SyncError('invalid-frame', `Cannot read the peer's state vector (${describe(error)})`)
  }
}
