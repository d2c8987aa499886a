import type { Connection, SyncError } from '../index.js'

/**
 * What to tell the user about a document.
 *
 * - `connecting`: the first attempt is under way.
 * - `offline`: edits wait on this device. It stays so through the retries, so that a label does not flicker.
 * - `saving`: the peer has not yet confirmed every change.
 * - `saved`: it has, also those from before a reload and from other tabs.
 * - `read-only`: in sync, and the peer takes no edits from here.
 * - `failed`: the connection is over, the peer refused edits, or the local store failed while offline.
 */
export type Status = 'connecting' | 'offline' | 'saving' | 'saved' | 'read-only' | 'failed'

/** A provider's status, with what goes with it. */
export interface StatusEvent {
  /** What to tell the user. */
  readonly status: Status
  /** Whether the peer last said that this end may only read. It outlasts the link, so lock the editor by it. */
  readonly readOnly: boolean
  /** The cause, while the status is `'failed'`. */
  readonly error: SyncError | undefined
}

/** All that a status depends on. */
export interface Facts {
  connection: Connection | undefined
  isFirstAttempt: boolean
  readOnly: boolean
  /** Whether some change still lacks the peer's confirmation. */
  isUnconfirmed: boolean
  /** Why the connection ended, unless the app ended it. */
  ending: SyncError | undefined
  refusal: SyncError | undefined
  storeFailure: SyncError | undefined
}

export function statusOf(facts: Facts): StatusEvent {
  const { connection, readOnly } = facts
  const is = (status: Status, error?: SyncError): StatusEvent => ({ status, readOnly, error })
  if (facts.ending) return is('failed', facts.ending)
  if (!connection?.synced) {
    if (facts.isFirstAttempt) return is('connecting')
    return facts.storeFailure ? is('failed', facts.storeFailure) : is('offline')
  }
  // A reader can be refused for what it only loaded or passed on. That is no failure; losing its own edits is.
  if (facts.refusal && (!readOnly || connection.pending)) return is('failed', facts.refusal)
  if (readOnly) return is('read-only')
  return is(facts.isUnconfirmed ? 'saving' : 'saved')
}

export function isSame(one: StatusEvent, other: StatusEvent): boolean {
  return (
    one.status === other.status && one.readOnly === other.readOnly && one.error?.code === other.error?.code
  )
}
