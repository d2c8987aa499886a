import { equalFlat } from 'lib0/array'
import * as Y from '../updates/yjs.js'
import { NO_UPDATE } from '../updates/encoded.js'
import { hasWaiting } from '../updates/replay.js'
import type { Change } from './content.js'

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

  // Listeners may edit in turn. Yjs's own clean-up has no origin, and only removes formatting marks;
  // that must be seen before garbage collection forgets what they were.
  let isCleanup = false
  const classify = (transaction: Y.Transaction): void => {
    isCleanup = transaction.origin === null
    if (!isCleanup || transaction === own) return
    Y.iterateDeletedStructs(transaction, transaction.deleteSet, (struct) => {
      isCleanup &&= (struct as Y.Item).content instanceof Y.ContentFormat
    })
  }
  const collect = (update: Uint8Array, _origin: unknown, _doc: Y.Doc, transaction: Y.Transaction): void => {
    if (transaction === own) applied = [update]
    else outcome.changes.push({ update, kind: isCleanup && !update[0] ? 'cleanup' : 'edit' })
  }
  const apply = (transaction: Y.Transaction): void => {
    own = transaction
    try {
      for (const update of updates) Y.applyUpdate(doc, update)
    } catch (thrown) {
      outcome.failure = { thrown, whileApplying: true }
    }
  }

  doc.on('afterTransaction', classify)
  doc.on('update', collect)
  try {
    Y.transact(doc, apply, origin, false)
  } catch (thrown) {
    outcome.failure ??= { thrown, whileApplying: false }
    // An `update` listener that throws leaves Yjs unable to fire any again.
    doc._transactionCleanups = []
  }
  doc.off('afterTransaction', classify)
  doc.off('update', collect)
  // A listener that throws, or destroys the document, keeps ours from running.
  if (!applied.length && (outcome.failure ?? doc.isDestroyed))
    applied = updates.map((update) => update.slice())

  const waitingChanged = waitingIn(doc).some((bytes, index) => !equalFlat(bytes, before[index] ?? NO_UPDATE))
  const kind = waited && waitingChanged ? 'mixed' : 'remote'
  outcome.changes.unshift(...applied.map((update): Change => ({ update, kind })))
  // What waits fires no event, so the updates are kept as they came.
  if (waitingChanged && hasWaiting(doc)) {
    for (const update of updates) outcome.changes.push({ update: update.slice(), kind: 'waiting' })
  }
  return outcome
}
