// What an update must keep to besides its encoding. Yjs would take one that does not, and then throw
// halfway through it, or write a state that it cannot read.
import { describe, SyncError } from '../base/errors.js'
import type { Id } from './bytes/id-set.js'

const MAX_CLOCK = 2 ** 48
export const MAX_DEPTH = 256

export function invalidUpdate(cause: unknown): SyncError {
  return new SyncError('invalid-update', `Refused a damaged update (${describe(cause)}); check its sender`)
}

/** `end` is the clock after the last one used. */
export function checkId(client: number, end: number): void {
  if (!Number.isSafeInteger(client) || !(end <= MAX_CLOCK)) throw new Error('an id is out of range')
}

export function checkReference(from: Id, to: Id): void {
  checkId(to.client, to.clock + 1)
  if (to.client === from.client && to.clock >= from.clock) throw new Error('an item refers to a later one')
}

export const tooDeep = (): Error => new Error(`a value is nested more than ${MAX_DEPTH} deep`)

export function checkDepth(value: unknown, depth = MAX_DEPTH): void {
  if (typeof value !== 'object' || !value || ArrayBuffer.isView(value)) return
  if (!depth) throw tooDeep()
  for (const member of Object.values(value)) checkDepth(member, depth - 1)
}

/** A bad update is left out of a document, but never a snapshot: without that it would pass for blank. */
export const damagedSnapshot = (docId: string): SyncError =>
  new SyncError(
    'storage-damaged',
    `The snapshot of document ${JSON.stringify(docId)} cannot be applied; restore or repair it`,
  )
