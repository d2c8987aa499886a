import { equalFlat } from 'lib0/array'
import * as Y from 'yjs'
import { NO_UPDATE } from '../../updates/inspect.js'
import { hasWaiting } from '../../updates/replay.js'
import type { Change } from './change.js'

export interface Outcome {
  changes: Change[]
  /** Set if something threw: Yjs while it applied, or else a listener or Yjs's clean-up afterwards. */
  failure?: { thrown: unknown; whileApplying: boolean }
}

const waitingIn = ({ store }: Y.Doc): Uint8Array[] => [
  store.pendingStructs?.update ?? NO_UPDATE,
  store.pendingDs ?? NO_UPDATE,
]

/**
 * Applies one peer's updates in one transaction, and says what came of it. Nothing is passed on from
 * inside the transaction, because Yjs reports the first part of an update that then throws.
 */
export function transact(doc: Y.Doc, updates: readonly Uint8Array[], origin: unknown): Outcome {
  const outcome: Outcome = { changes: [] }
  const waited = hasWaiting(doc)
  const before = waitingIn(doc)
  let own: Y.Transaction | undefined
  let applied: Uint8Array[] = []

  const collect = (update: Uint8Array, cause: unknown, _: Y.Doc, transaction: Y.Transaction): void => {
    if (transaction === own) applied = [update]
    // Listeners may edit in turn. Yjs's own clean-up has no origin, and inserts nothing.
    else outcome.changes.push({ update, kind: cause === null && !update[0] ? 'cleanup' : 'edit' })
  }
  const apply = (transaction: Y.Transaction): void => {
    own = transaction
    try {
      for (const update of updates) Y.applyUpdate(doc, update)
    } catch (thrown) {
      outcome.failure = { thrown, whileApplying: true }
    }
  }

  doc.on('update', collect)
  try {
    Y.transact(doc, apply, origin, false)
  } catch (thrown) {
    outcome.failure ??= { thrown, whileApplying: false }
    // An `update` listener that throws keeps ours from running, and leaves Yjs unable to fire any again.
    if (!applied.length) applied = updates.map((update) => update.slice())
    doc._transactionCleanups = []
  }
  doc.off('update', collect)

  const waitingChanged = waitingIn(doc).some((bytes, index) => !equalFlat(bytes, before[index] ?? NO_UPDATE))
  const kind = waited && waitingChanged ? 'mixed' : 'remote'
  outcome.changes.unshift(...applied.map((update): Change => ({ update, kind })))
  // What waits fires no event, so the updates are kept as they came.
  if (waitingChanged && hasWaiting(doc)) {
    for (const update of updates) outcome.changes.push({ update: update.slice(), kind: 'waiting' })
  }
  return outcome
}
