import * as Y from '../updates/yjs.js'
import { describe, SyncError, toSyncError } from '../base/errors.js'
import { isEdit } from '../updates/edits.js'
import { isEmpty, type EncodedUpdate } from '../updates/encoded.js'
import { inspect } from '../updates/inspect.js'
import { replay } from '../updates/replay.js'
import { invalidUpdate } from '../updates/rules.js'
import type { Backlog, Change, Content, ContentHost, Delivery } from './content.js'
import { Journal } from './journal.js'
import { transact } from './transact.js'

/** A reader has only deletions to repeat. More than this is refused unread, as decoding takes much memory. */
const MAX_READER_BYTES = 2 * 1024 * 1024

/**
 * Content as a `Y.Doc`, for user code to hold. The journal is the truth: an update that throws leaves a
 * document half changed, and another is then built from there.
 */
export class DocContent implements Content {
  readonly #host: ContentHost
  readonly #journal: Journal
  #doc: Y.Doc | undefined
  /** Set while user code holds the document. */
  #onDamaged: ((error: SyncError) => void) | undefined
  #stateVector: Uint8Array | undefined
  #isApplying = false

  constructor(host: ContentHost, updates: EncodedUpdate[] = []) {
    this.#host = host
    this.#journal = new Journal(updates)
  }

  get isEmpty(): boolean {
    return !this.#journal.size
  }

  get size(): number {
    return this.#journal.size
  }

  stateVector(): Uint8Array {
    return (this.#stateVector ??= Y.encodeStateVector(this.#live()))
  }

  diff(stateVector: Uint8Array): Uint8Array {
    return Y.encodeStateAsUpdate(this.#live(), stateVector)
  }

  backlog(missed: readonly Uint8Array[]): Backlog {
    const clocks = Y.decodeStateVector(this.stateVector())
    for (const update of missed) {
      for (const [client, clock] of Y.parseUpdateMeta(update).from) {
        clocks.set(client, Math.min(clock, clocks.get(client) ?? 0))
      }
    }
    return { since: Y.encodeStateVector(clocks) }
  }

  apply(updates: readonly Uint8Array[], delivery: Delivery): void {
    const sound: Uint8Array[] = []
    try {
      for (const update of updates) if (!isEmpty(update)) sound.push(inspect(update))
    } finally {
      if (sound.length) this.#integrate(sound, delivery)
    }
  }

  /** It is tried on a spare document first, in case a record is bad. */
  load(updates: readonly EncodedUpdate[], delivery: Delivery): void {
    const doc = this.#build(updates, () => this.#host.checkSnapshots?.(updates))
    if (updates.length) this.#integrate([Y.encodeStateAsUpdate(doc)], delivery)
  }

  isEdit(update: Uint8Array): boolean {
    return update.length > MAX_READER_BYTES || isEdit(inspect(update), this.#live())
  }

  updates(): EncodedUpdate[] {
    return [...this.#journal.entries]
  }

  compact(): void {
    if (this.#journal.entries.length > 1) this.#journal.snapshot(this.#live())
  }

  /**
   * After an `update` listener throws, Yjs fires no event ever again. This restarts the events, and
   * takes in the edits that went unreported.
   */
  tick(): boolean {
    const doc = this.#doc
    if (doc?._transactionCleanups.length) {
      doc._transactionCleanups = []
      this.#mergeWith(doc)
      this.#reportListener('its error went to the code that made the edit')
    }
    return false
  }

  /** Gives user code the document, or makes the one that it brings the live one. */
  hold(brought: Y.Doc | undefined, onDamaged: (error: SyncError) => void): Y.Doc {
    if (brought) this.#mergeWith(brought)
    const doc = this.#live()
    this.#onDamaged = onDamaged
    doc.on('update', this.#onEdit)
    return doc
  }

  /** User code keeps its document, so the next need builds another. */
  release(): void {
    this.#doc?.off('update', this.#onEdit)
    this.#doc = this.#onDamaged = undefined
  }

  readonly #onEdit = (update: Uint8Array): void => {
    if (!this.#isApplying) this.#commit([{ update, kind: 'edit' }], {})
  }

  #live(): Y.Doc {
    const doc = (this.#doc ??= this.#rebuild())
    doc.gc &&= this.#host.gc
    return doc
  }

  #rebuild(): Y.Doc {
    return this.#build(this.#journal.entries)
  }

  #build(updates: readonly EncodedUpdate[], onFailure?: () => void): Y.Doc {
    const { doc, failures } = replay(updates, this.#host.gc)
    if (failures.length) onFailure?.()
    for (const failure of failures) this.#host.onError(invalidUpdate(failure))
    return doc
  }

  /** Makes `doc` the live document. What it has that the journal lacks counts as local edits. */
  #mergeWith(doc: Y.Doc): void {
    const theirs = Y.encodeStateAsUpdate(doc)
    let edits = [theirs]
    this.#doc = doc
    if (!this.isEmpty) {
      // Only applying it tells which deletions are new.
      const own = this.#rebuild()
      const { changes } = transact(own, [theirs], null)
      const merged = this.#transact([Y.encodeStateAsUpdate(own, Y.encodeStateVector(doc))], this.#host.origin)
      if (merged.failure) this.#reportListener(merged.failure.thrown)
      const byListeners = merged.changes.filter(({ kind }) => kind === 'edit' || kind === 'cleanup')
      edits = [...changes, ...byListeners].map(({ update }) => update)
    }
    this.#commit(
      edits.flatMap((update) => (isEmpty(update) ? [] : { update, kind: 'edit' })),
      {},
    )
  }

  #transact(updates: readonly Uint8Array[], origin: unknown): ReturnType<typeof transact> {
    this.#isApplying = true
    const outcome = transact(this.#live(), updates, origin)
    this.#isApplying = false
    return outcome
  }

  #integrate(updates: readonly Uint8Array[], delivery: Delivery): void {
    this.tick()
    const onDamaged = this.#onDamaged
    const { changes, failure } = this.#transact(updates, delivery.from?.origin ?? this.#host.origin)
    if (!failure) return this.#commit(changes, delivery)

    // If the same updates apply to a spare document, it was a listener that threw.
    if (onDamaged && !failure.whileApplying && !transact(this.#rebuild(), updates, null).failure) {
      this.#commit(changes, delivery)
      // Edits that observers had made by then were never reported.
      if (this.#doc) this.#mergeWith(this.#doc)
      return this.#reportListener(failure.thrown)
    }

    this.release()
    if (!onDamaged && updates.length > 1) {
      for (const update of updates) this.#integrate([update], delivery)
      return
    }
    const message = `A damaged update broke the open document (${describe(failure.thrown)}); open a new Y.Doc`
    onDamaged?.(new SyncError('document-damaged', message))
    throw invalidUpdate(failure.thrown)
  }

  #commit(changes: readonly Change[], delivery: Delivery): void {
    this.#stateVector = undefined
    for (const { update } of changes) this.#journal.append(update)
    if (this.#journal.isOvergrown) this.#journal.snapshot(this.#live())
    for (const change of changes) this.#host.onChange(change, delivery)
  }

  #reportListener(thrown: unknown): void {
    this.#host.onError(toSyncError(thrown, 'callback-failed', 'A listener on the document threw'))
  }
}
