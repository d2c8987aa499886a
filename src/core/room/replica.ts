import * as Y from 'yjs'
import { describe, SyncError, toSyncError } from '../../base/errors.js'
import { inspect, invalidUpdate, isEdit, isEmpty, NO_STATE, NO_UPDATE } from '../../updates/inspect.js'
import { dropWaiting, hasWaiting, replay, type EncodedUpdate } from '../../updates/replay.js'
import type { Link } from '../link/link.js'
import type { PairLink } from '../link/pair-link.js'
import type { Change, Delivery } from './change.js'
import { Journal } from './journal.js'
import { Outline } from './outline.js'
import type { Room } from './room.js'
import { transact } from './transact.js'

/** A reader has only deletions to repeat. More than this is refused unread, as decoding takes much memory. */
const MAX_READER_BYTES = 2 * 1024 * 1024

/**
 * The content of one document. The journal is the truth. A live `Y.Doc` takes over ten times the
 * memory, so it exists only while user code holds it or a peer needs it.
 */
export class Replica {
  gc: boolean
  /** When the live document was last needed. */
  usedAt = 0
  readonly #room: Room
  readonly #journal = new Journal()
  #doc: Y.Doc | undefined
  /** Stands in for the document while it sleeps, unless updates wait in it. */
  #outline: Outline | undefined = new Outline(NO_STATE)
  /** The whole state, shared by all who join before the next change. */
  #whole: Uint8Array | undefined
  #stateVector: Uint8Array | undefined
  #isHeld = false
  #isApplying = false

  constructor(room: Room) {
    this.#room = room
    this.gc = room.ctx.options.gc ?? true
  }

  /** Whether there is a live document that `sleep` would free. */
  get canSleep(): boolean {
    return !!this.#doc && !this.#isHeld
  }

  get isEmpty(): boolean {
    return !this.#journal.entries.length
  }

  stateVector(): Uint8Array {
    return (this.#stateVector ??= this.#outline?.stateVector() ?? Y.encodeStateVector(this.#wake()))
  }

  /** What a peer with this state vector lacks. A relay has to ask the other peers, so it may be late. */
  diff(stateVector: Uint8Array, asker?: Link): Uint8Array | Promise<Uint8Array>
  diff(stateVector: Uint8Array): Uint8Array | Promise<Uint8Array> {
    if (this.isEmpty) return NO_UPDATE
    const doc = this.#wake()
    return stateVector[0]
      ? Y.encodeStateAsUpdate(doc, stateVector)
      : (this.#whole ??= Y.encodeStateAsUpdate(doc))
  }

  /** Whether a read-only peer that sends this is trying to change something. */
  isEdit(update: Uint8Array, isAnswer: boolean, link: PairLink): boolean
  isEdit(update: Uint8Array): boolean {
    return update.length > MAX_READER_BYTES || (!isEmpty(update) && isEdit(inspect(update), this.#wake()))
  }

  /** Applies updates in order. At a bad one it throws, having kept all those before it and none of it. */
  apply(updates: readonly Uint8Array[], delivery: Delivery): void {
    const given = updates.filter((update) => !isEmpty(update))
    // An answer repeats deletions that only the real document can tell from new ones.
    const typed = delivery.isAnswer ? undefined : this.#outline?.admit(given)
    if (typed) this.#commit([{ update: typed.update, kind: 'remote' }], delivery)

    const sound: Uint8Array[] = []
    try {
      for (const update of given.slice(typed?.count)) {
        inspect(update)
        sound.push(update)
      }
    } finally {
      if (sound.length) this.#integrate(sound, delivery)
    }
  }

  /** Takes in what a store holds. It is tried on a spare document first, in case a record is bad. */
  load(stored: readonly EncodedUpdate[], delivery: Delivery): void {
    if (!stored.length) return
    const { doc, failures } = replay(stored, this.gc)
    // Only a snapshot is V2, and without it the document would pass for blank.
    if (failures.length && stored.some((update) => update.v2 && replay([update], this.gc).failures.length)) {
      const id = JSON.stringify(this.#room.docId)
      throw new SyncError('storage-damaged', `The snapshot of ${id} cannot be applied; restore or repair it`)
    }
    for (const failure of failures) this.#room.report(invalidUpdate(failure))
    if (this.#doc || !this.isEmpty || this.#room.links.size) {
      this.#integrate([Y.encodeStateAsUpdate(doc)], delivery)
    } else {
      this.#room.ctx.upkeep.woke(this.#room, false)
      this.#journal.snapshot(doc)
      this.#adopt(doc)
    }
  }

  /** Gives user code the live document, or makes the one that it brings the live one. */
  hold(brought?: Y.Doc): Y.Doc {
    if (brought) this.#mergeWith(brought)
    const doc = this.#wake()
    this.#isHeld = true
    doc.on('update', this.#onEdit)
    return doc
  }

  /**
   * After an `update` listener throws, Yjs fires no event ever again. Call this only outside a
   * transaction: it restarts the events, and takes in the edits that went unreported.
   */
  mend(): void {
    const doc = this.#doc
    if (!doc?._transactionCleanups.length) return
    doc._transactionCleanups = []
    this.#mergeWith(doc)
    this.#reportListener('its error went to the code that made the edit')
  }

  /** User code keeps its document, so the next need builds another. */
  release(): void {
    this.#doc?.off('update', this.#onEdit)
    this.#isHeld = false
    this.sleep()
  }

  sleep(): void {
    const doc = this.#doc
    if (!doc || this.#isHeld) return
    if (this.#journal.isUntidy) this.#journal.snapshot(doc)
    this.#outline = hasWaiting(doc) ? undefined : new Outline(Y.encodeStateVector(doc))
    this.#doc = this.#whole = undefined
  }

  readonly #onEdit = (update: Uint8Array): void => {
    if (!this.#isApplying) this.#commit([{ update, kind: 'edit' }], {})
  }

  #wake(isEdited = false): Y.Doc {
    this.usedAt = this.#room.ctx.clock.now()
    if (this.#doc) return this.#doc
    // First, so that the document whose place this one takes is garbage before this one is built.
    this.#room.ctx.upkeep.woke(this.#room, isEdited)
    return this.#adopt(this.#rebuild())
  }

  #rebuild(): Y.Doc {
    const { doc, failures } = replay(this.#journal.entries, this.gc)
    for (const failure of failures) this.#room.report(invalidUpdate(failure))
    return doc
  }

  #adopt(doc: Y.Doc): Y.Doc {
    this.usedAt = this.#room.ctx.clock.now()
    this.#doc = doc
    this.#outline = this.#stateVector = undefined
    return doc
  }

  #mergeWith(brought: Y.Doc): void {
    this.gc &&= brought.gc
    const theirs = Y.encodeStateAsUpdate(brought)
    if (this.isEmpty) {
      this.#adopt(brought)
      if (!isEmpty(theirs)) this.#commit([{ update: theirs, kind: 'edit' }], {})
      return
    }
    // Only what is new here counts as an edit, and only applying it tells which deletions are.
    const own = this.#rebuild()
    const { changes } = transact(own, [theirs], null)
    const merged = transact(
      brought,
      [Y.encodeStateAsUpdate(own, Y.encodeStateVector(brought))],
      this.#room.ctx,
    )
    if (merged.failure) this.#reportListener(merged.failure.thrown)
    this.#adopt(brought)
    const edits = [...changes, ...merged.changes.filter(({ kind }) => kind === 'edit' || kind === 'cleanup')]
    this.#commit(
      edits.map(({ update }) => ({ update, kind: 'edit' })),
      {},
    )
  }

  #integrate(updates: readonly Uint8Array[], delivery: Delivery): void {
    this.mend()
    const doc = this.#wake(!delivery.isAnswer)
    this.#isApplying = true
    const { changes, failure } = transact(doc, updates, delivery.source?.origin ?? this.#room.ctx)
    this.#isApplying = false
    if (!failure) return this.#commit(changes, delivery)

    if (this.#isHeld && !failure.whileApplying && !transact(this.#rebuild(), updates, null).failure) {
      this.#commit(changes, delivery)
      return this.#reportListener(failure.thrown)
    }

    // The document is half changed. Ours is rebuilt from the journal; one that user code holds cannot be.
    this.#doc = this.#whole = undefined
    if (this.#isHeld) {
      doc.off('update', this.#onEdit)
      const message = `A damaged update broke the open document (${describe(failure.thrown)}); open a new Y.Doc`
      this.#room.evict(new SyncError('document-damaged', message))
    } else if (updates.length > 1) {
      for (const update of updates) this.#integrate([update], delivery)
      return
    } else if (this.#succeedsWithoutWaiting(updates, delivery)) return
    throw invalidUpdate(failure.thrown)
  }

  /** A bad update that waits throws only when a sound one releases it, and must not block that one. */
  #succeedsWithoutWaiting(updates: readonly Uint8Array[], delivery: Delivery): boolean {
    const doc = this.#wake()
    if (!hasWaiting(doc)) return false
    const spare = this.#rebuild()
    dropWaiting(spare)
    const { changes, failure } = transact(spare, updates, null)
    if (failure) return false
    this.#adopt(spare)
    this.#commit(changes, delivery)
    this.#journal.snapshot(spare)
    this.#room.report(invalidUpdate('it had been waiting for another'))
    return true
  }

  #commit(changes: readonly Change[], delivery: Delivery): void {
    if (!changes.length) return
    this.#stateVector = undefined
    // A document's first change is also all of it.
    this.#whole = this.isEmpty && this.#doc && changes.length === 1 ? changes[0]?.update : undefined
    for (const { update } of changes) this.#journal.append(update)
    if (this.#journal.isOvergrown) this.#journal.snapshot(this.#wake())
    for (const change of changes) this.#room.publish(change, delivery)
  }

  #reportListener(thrown: unknown): void {
    this.#room.report(toSyncError(thrown, 'callback-failed', 'A listener on the document threw'))
  }
}
