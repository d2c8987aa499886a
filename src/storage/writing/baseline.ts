import { equalFlat } from 'lib0/array'
import type { Clock } from '../../base/clock.js'
import { encodeFields } from '../../updates/bytes/fields.js'
import { IdSet } from '../../updates/bytes/id-set.js'
import { summaryOf } from '../format/summary.js'
import type { Source } from '../reading/chunk-reader.js'
import { readOutline, type Outline } from '../reading/outline.js'
import type { AppendedChunk, ChunkEnd } from '../record-store.js'

/** How long a writer goes on trusting what its appends cannot confirm. */
const CHECK_INTERVAL_MS = 5000

const union = (fields: readonly Uint8Array[]): Uint8Array => encodeFields(summaryOf(fields))

/** Keeps the list short, at a cost that stays in proportion to what is added. */
function addTo(list: Uint8Array[], fields: Uint8Array): void {
  // A copy, since a view would keep its whole record in memory.
  list.push(new Uint8Array(fields))
  if (list.length > 64 + (list[0] as Uint8Array).length / 16) list.push(union(list.splice(0)))
}

/**
 * What a writer's next edit builds on, and so what the store must still hold before that edit is confirmed.
 *
 * A store loses its newest chunks first, so each append asks whether the one before it is still there.
 * That one also goes when any writer compacts, so a "no" is settled by comparing the records' headers.
 */
export class Baseline {
  /** The end of the newest chunk that is known to be in the store. */
  end: ChunkEnd | undefined
  /** The clock ranges, as header fields, that are known to be in the store, and the chunks that hold them. */
  private held: Uint8Array[] = []
  private chunks = new Map<string, number>()
  /** Ranges that other writers have stored. */
  private expected: Uint8Array[] = []
  private trust: 'confirmed' | 'assumed' | 'doubted' = 'confirmed'
  private epoch: string | undefined
  private checkedAt: number
  private failuresSeen: number

  constructor(
    private readonly clock: Clock,
    /** How many calls to the store have failed, for any document. A failover seldom passes without one. */
    private readonly failures: () => number,
  ) {
    this.checkedAt = clock.now()
    this.failuresSeen = failures()
  }

  get isConfirmed(): boolean {
    return this.trust === 'confirmed'
  }

  get needsCheck(): boolean {
    if (this.trust !== 'assumed') return this.trust === 'doubted'
    return this.failures() !== this.failuresSeen || this.clock.now() - this.checkedAt >= CHECK_INTERVAL_MS
  }

  /** The Yjs clients that wrote what it builds on. */
  clients(): number[] {
    return [...summaryOf([...this.held, ...this.expected]).inserted.clients.keys()]
  }

  /** Starts from nothing, as before a write of the whole document. */
  clear(): void {
    this.end = undefined
    this.held = []
    this.chunks.clear()
    this.expected = []
    this.trust = 'confirmed'
  }

  doubt(): void {
    this.trust = 'doubted'
  }

  onRead(outline: Outline): void {
    if (outline.fields.length === 0) return
    if (!this.end) return this.take(outline, outline.fields)
    // New chunks do not show that the older ones are still there.
    for (const fields of outline.fields) addTo(this.held, fields)
    this.doubt()
  }

  /** Only inserts count: a peer's update may list deletions that Yjs derived, and that no record has. */
  onStoredByOther(fields: Uint8Array): void {
    addTo(this.expected, encodeFields({ ...summaryOf([fields]), deleted: new IdSet() }))
    this.assume()
  }

  onAppend(
    { id, size, follows, epoch }: AppendedChunk,
    length: number,
    fields: Uint8Array,
    seal: Uint8Array,
  ): void {
    const sizeBefore = this.chunks.get(id) ?? 0
    const isIdReused = sizeBefore + length > size
    const hasRestarted = epoch !== this.epoch && (this.epoch !== undefined || !this.isConfirmed)
    if (follows === false || isIdReused || hasRestarted) this.doubt()
    else if (this.end && follows === undefined) this.assume()
    if (sizeBefore + length === size) this.chunks.set(id, size)
    addTo(this.held, fields)
    this.end = { id, size, seal }
    this.epoch = epoch
  }

  /** Whether the store holds it all. Reads headers only, and where it can, only those that are new. */
  async check(source: Source): Promise<boolean> {
    const failures = this.failures()
    // Others may confirm more while we read, which this check does not cover.
    const expected = [...this.expected]
    const listed = await source.store.chunks(source.docId)
    const sizes = new Map(listed.map(({ id, size }) => [id, size]))
    const isIntact =
      this.trust !== 'doubted' && [...this.chunks].every(([id, size]) => (sizes.get(id) ?? 0) >= size)
    const outline = await readOutline(source, listed, isIntact ? this.chunks : undefined)
    const found = union(isIntact ? [...this.held, ...outline.fields] : outline.fields)
    if (!equalFlat(found, union([found, ...this.held, ...expected]))) return false

    this.take(outline, [found])
    this.expected = this.expected.filter((fields) => !expected.includes(fields))
    this.trust = this.expected.length > 0 ? 'assumed' : 'confirmed'
    this.checkedAt = this.clock.now()
    this.failuresSeen = failures
    return true
  }

  private take({ chunks, end }: Outline, fields: readonly Uint8Array[]): void {
    this.held = []
    for (const some of fields) addTo(this.held, some)
    this.chunks = new Map(chunks.map(({ id, size }) => [id, size]))
    this.end = end ?? this.end
  }

  private assume(): void {
    if (this.trust === 'confirmed') this.trust = 'assumed'
  }
}
