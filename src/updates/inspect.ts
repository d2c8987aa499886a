import * as Y from 'yjs'
import { describe, SyncError } from '../base/errors.js'
import type { Id } from './typing.js'

export type DecodedUpdate = ReturnType<typeof Y.decodeUpdate>

const MAX_CLOCK = 2 ** 48
const MAX_DEPTH = 256

/** An update with nothing in it. */
export const NO_UPDATE = Uint8Array.of(0, 0)
/** The state vector of an empty document. */
export const NO_STATE = Uint8Array.of(0)

export const isEmpty = (update: Uint8Array): boolean => update.length === 2 && !update[0] && !update[1]

export function invalidUpdate(cause: unknown): SyncError {
  return new SyncError('invalid-update', `Refused a damaged update (${describe(cause)}); check its sender`)
}

/** Reads a whole update without applying it: Yjs would apply the first part of a cut-off one. */
export function inspect(update: Uint8Array): DecodedUpdate {
  try {
    const decoded = Y.decodeUpdate(update)
    // Yjs would take all of these, and then write a state that it cannot read.
    for (const struct of decoded.structs) {
      checkRange(struct.id, struct.length)
      if (struct instanceof Y.Item) checkItem(struct)
    }
    for (const [client, ranges] of decoded.ds.clients) {
      for (const { clock, len } of ranges) checkRange({ client, clock }, len)
    }
    return decoded
  } catch (error) {
    throw invalidUpdate(error)
  }
}

function checkRange({ client, clock }: Id, length = 1): void {
  if (!length) throw new Error('it holds an empty item')
  if (!Number.isSafeInteger(client) || !(clock + length <= MAX_CLOCK))
    throw new Error('an id is out of range')
}

function checkItem({ origin, rightOrigin, parent, content }: Y.Item): void {
  for (const id of [origin, rightOrigin, parent]) if (id instanceof Y.ID) checkRange(id)
  if (content instanceof Y.ContentString) return
  const { arr, embed, value, opts } = content as Partial<Record<'arr' | 'embed' | 'value' | 'opts', unknown>>
  if (isDeeper(arr ?? embed ?? value ?? opts, MAX_DEPTH + (arr ? 1 : 0))) {
    throw new Error(`a value is nested more than ${MAX_DEPTH} deep`)
  }
}

function isDeeper(value: unknown, depth: number): boolean {
  if (typeof value !== 'object' || !value || ArrayBuffer.isView(value)) return false
  return !depth || Object.values(value).some((member) => isDeeper(member, depth - 1))
}

export function checkStateVector(stateVector: Uint8Array): void {
  try {
    Y.decodeStateVector(stateVector)
  } catch (error) {
    throw new SyncError('invalid-frame', `Cannot read the peer's state vector (${describe(error)})`)
  }
}

/** The state vector of a peer that has everything up to `current`, except these updates. */
export function stateVectorWithout(current: Uint8Array, updates: readonly Uint8Array[]): Uint8Array {
  const clocks = Y.decodeStateVector(current)
  for (const update of updates) {
    for (const [client, clock] of Y.parseUpdateMeta(update).from) {
      clocks.set(client, Math.min(clock, clocks.get(client) ?? 0))
    }
  }
  return Y.encodeStateVector(clocks)
}

/**
 * Whether an update would change what a user sees. Removing formatting marks does not count: Yjs
 * does that by itself, in every viewer, when two writers format the same text.
 */
export function isEdit({ structs, ds }: DecodedUpdate, { store }: Y.Doc): boolean {
  const isNew = (client: number, end: number): boolean => end > Y.getState(store, client)
  if (structs.some(({ id, length }) => isNew(id.client, id.clock + length))) return true
  for (const [client, ranges] of ds.clients) {
    const known = store.clients.get(client) ?? []
    for (const { clock, len } of ranges) {
      if (isNew(client, clock + len)) return true
      for (let index = Y.findIndexSS(known, clock); ; index++) {
        const struct = known[index]
        if (!struct || struct.id.clock >= clock + len) break
        if (!struct.deleted && !((struct as Y.Item).content instanceof Y.ContentFormat)) return true
      }
    }
  }
  return false
}
