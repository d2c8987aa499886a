import { equalFlat } from 'lib0/array'
import * as Y from 'yjs'
import { after, type Awaitable } from '../base/promises.js'
import { decodeOutline, encodeOutline } from '../updates/bytes/fields.js'
import { Outline } from '../updates/bytes/outline.js'
import { readUpdate } from '../updates/bytes/read.js'
import { isBlank, type Update } from '../updates/bytes/struct.js'
import { writeState, writeUpdate } from '../updates/bytes/write.js'
import { isEmpty, type EncodedUpdate, type Snapshot } from '../updates/encoded.js'
import { readAll, type Fault } from '../updates/jobs.js'
import { ifSmall, offload, run } from '../updates/pool/run.js'
import { damagedSnapshot, invalidUpdate } from '../updates/rules.js'
import { ByteLog } from './byte-log.js'
import type { Backlog, Change, Content, ContentHost, Delivery } from './content.js'
import { Waiting } from './waiting.js'

/** How long a document is quiet before it is made as small as it can be. */
const IDLE_MS = 10_000

const asEncoded = (bytes: Uint8Array): EncodedUpdate => ({ bytes })

/** What stays true until the next change. */
interface Cache {
  stateVector?: Uint8Array
  /** The delete set as an update: all that a peer who is up to date is sent, and sends. */
  deletions?: Uint8Array
  /** The last diff, shared by all who ask the same. */
  answer?: { stateVector: Uint8Array; update: Awaitable<Uint8Array> }
}

/** Content as bytes, for a document that no code holds. An outline stands in for the `Y.Doc`. */
export class ByteContent implements Content {
  readonly #host: ContentHost
  readonly #log: ByteLog
  #decoded: Outline | undefined
  #waiting: Waiting | undefined
  #cache: Cache = {}
  /** For a change too large to read again here, the clocks that it started from. */
  #clocksBefore: WeakMap<Uint8Array, Map<number, number>> | undefined
  /** When the first tick after the last use came. */
  #quietSince: number | undefined

  constructor(host: ContentHost) {
    this.#host = host
    this.#log = new ByteLog(host, (outline) => this.#learn(outline))
  }

  get isEmpty(): boolean {
    return !this.size
  }

  get size(): number {
    return (this.#waiting?.updates ?? []).reduce((size, { length }) => size + length, this.#log.size)
  }

  /** The delete set as an update, without what waits. */
  get deletions(): Uint8Array {
    return (this.#cache.deletions ??= writeState([], this.#outline.deleted))
  }

  stateVector(): Uint8Array {
    return (this.#cache.stateVector ??= Y.encodeStateVector(this.#outline.clocks))
  }

  diff(stateVector: Uint8Array): Awaitable<Uint8Array> {
    if (!this.#waiting?.updates.length && equalFlat(stateVector, this.stateVector())) return this.deletions
    const { answer } = this.#cache
    if (answer && equalFlat(answer.stateVector, stateVector)) return answer.update
    const update = this.#diff(Y.decodeStateVector(stateVector))
    this.#cache.answer = { stateVector: new Uint8Array(stateVector), update }
    return update
  }

  backlog(missed: readonly Uint8Array[]): Backlog {
    const clocks = new Map(this.#outline.clocks)
    for (const update of missed) {
      const before = this.#clocksBefore?.get(update)
      const starts = before
        ? [...clocks.keys()].map((client) => ({ client, clock: before.get(client) ?? 0 }))
        : readUpdate(update).structs
      for (const { client, clock } of starts) clocks.set(client, Math.min(clock, clocks.get(client) ?? 0))
    }
    return { since: Y.encodeStateVector(clocks) }
  }

  apply(updates: readonly Uint8Array[], delivery: Delivery): Awaitable<void> {
    const unknown = updates.filter((update) => !isEmpty(update) && !this.#isOnlyKnown(update))
    return after(this.#admit(unknown.map(asEncoded), delivery, true), ([fault]) => {
      if (fault) throw invalidUpdate(fault)
    })
  }

  load(updates: readonly EncodedUpdate[], delivery: Delivery): Awaitable<void> {
    const [first] = updates
    // With nobody to tell of it, a snapshot is taken unread: its outline says all that matters.
    const takesUnread = !!first?.outline && this.isEmpty && !this.#host.hasAudience
    if (takesUnread) {
      this.#log.start(first as Snapshot)
      this.#decoded = undefined
      this.#cache = {}
    }
    return after(this.#admit(updates.slice(Number(takesUnread)), delivery, false), (faults) => {
      if (faults.some(({ isSnapshot }) => isSnapshot)) throw damagedSnapshot(this.#host.docId)
      for (const fault of faults) this.#host.onError(invalidUpdate(fault))
    })
  }

  isEdit(update: Uint8Array): Awaitable<boolean> {
    if (isEmpty(update) || this.#isOnlyKnown(update)) return false
    const judge = (): Awaitable<boolean> => run('isEdit', this.updates(), update, this.#host.gc)
    const read = ifSmall(
      () => readAll([asEncoded(update)]),
      () => undefined,
    )
    if (!read) return judge()
    const [{ structs, deletions }, [fault]] = read
    if (fault) throw invalidUpdate(fault)
    if (structs.some(({ client, clock, length }) => clock + length > this.#outline.clockOf(client)))
      return true
    const deletesMore = (): boolean => this.#outline.deleted.missing(deletions).length > 0
    // A fold finds the deletions that are in no update, which a reader has worked out for itself.
    return deletesMore() && after(this.#log.fold(), () => deletesMore() && judge())
  }

  updates(): EncodedUpdate[] {
    return [...this.#log.entries(), ...this.#waitingUpdates]
  }

  compact(): Awaitable<void> {
    return this.#log.fold()
  }

  tick(now: number): boolean {
    this.#cache.answer = undefined
    if (!this.#decoded) return false
    if (now - (this.#quietSince ??= now) < IDLE_MS) return true
    this.#log.shrink()
    // The snapshot's own outline takes a fraction of the memory.
    if (this.#log.isFolded) this.#decoded = this.#cache.deletions = undefined
    return this.#log.isBusy
  }

  get #outline(): Outline {
    this.#quietSince = undefined
    const { snapshot } = this.#log
    return (this.#decoded ??= snapshot ? decodeOutline(snapshot.outline) : new Outline())
  }

  get #waitingUpdates(): EncodedUpdate[] {
    return this.#waiting?.updates.map(asEncoded) ?? []
  }

  /** A quick test for the usual answer of a peer that is up to date. */
  #isOnlyKnown(update: Uint8Array): boolean {
    const { deletions } = this.#cache
    return !!deletions && equalFlat(update, deletions)
  }

  #diff(known: Map<number, number>): Awaitable<Uint8Array> {
    let lead = 0
    for (const [client, clock] of this.#outline.clocks)
      lead += 2 * Math.min(clock, known.get(client) ?? 0) - clock
    const cut = (entries: EncodedUpdate[]): Awaitable<Uint8Array> =>
      run('diff', [...entries, ...this.#waitingUpdates, asEncoded(this.deletions)], known, this.#host.gc)
    if (lead > 0) return cut(this.#log.entries(known))

    // One that has under half is a newcomer. Only a fold finds all the deleted text that it must not see.
    return after(this.#log.fold(), () => {
      const entries = this.updates()
      const isWhole = entries.length === 1 && !known.size
      return isWhole ? run('inflate', entries[0] as EncodedUpdate) : cut(this.#log.entries())
    })
  }

  #admit(updates: EncodedUpdate[], delivery: Delivery, stopsAtFault: boolean): Awaitable<Fault[]> {
    if (!updates.length) return []
    const read = ifSmall(
      () => readAll(updates, stopsAtFault),
      () => undefined,
    )
    if (read) {
      this.#take(read[0], delivery)
      return read[1]
    }
    // The outline only grows, so what the job finds is still true when it is back.
    const before = new Map(this.#outline.clocks)
    return after(offload('admit', [encodeOutline(this.#outline), updates, stopsAtFault]), (divided) => {
      const changes: Change[] = isEmpty(divided.ready) ? [] : [{ update: divided.ready, kind: 'remote' }]
      this.#outline.merge(decodeOutline(divided.outline))
      ;(this.#clocksBefore ??= new WeakMap()).set(divided.ready, before)
      this.#take(readUpdate(divided.waiting), delivery, changes)
      return divided.faults
    })
  }

  /** Everything is written anew, so what peers and the store get is sound, and holds only what is new. */
  #take(update: Update, delivery: Delivery, changes: Change[] = []): void {
    const outline = this.#outline
    const { ready, waiting } = outline.admit(update)
    if (!isBlank(ready)) changes.push({ update: writeUpdate(ready), kind: 'remote' })
    const fresh = isBlank(waiting) ? undefined : (this.#waiting ??= new Waiting()).add(waiting, outline)
    const released = changes.length ? this.#waiting?.release(outline) : undefined
    if (released && !isBlank(released)) changes.push({ update: writeUpdate(released), kind: 'mixed' })
    for (const { update } of changes) this.#log.append(update)
    if (fresh) changes.push({ update: fresh, kind: 'waiting' })
    if (!changes.length) return

    this.#cache = {}
    if (this.#log.isOvergrown) this.#log.shrink()
    for (const change of changes) this.#host.onChange(change, delivery)
  }

  /** A fold may have found deletions that are in no update. */
  #learn(folded: Uint8Array): void {
    if (this.#log.isFolded) this.#decoded = decodeOutline(folded)
    else this.#outline.merge(decodeOutline(folded))
    this.#cache.deletions = undefined
  }
}
