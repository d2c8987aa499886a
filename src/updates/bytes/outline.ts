import { IdSet, type Id, type RangeList } from './id-set.js'
import { KIND, noUpdate, split, type Struct, type Update } from './struct.js'
import { byId } from './write.js'

/** An update, divided by what a document can do with it. What the document has already is in neither part. */
export interface Admitted {
  /** Each struct comes after all that it refers to. */
  ready: Update
  /** It refers to something that has not arrived. */
  waiting: Update
}

/** One client's structs that have yet to be admitted, last first. */
interface Queue {
  client: number
  structs: Struct[]
  /** The clock that it has to reach, while it is being worked on. */
  goal: number | undefined
  isStuck: boolean
}

/** All that must be known of a document to tell whether an update applies to it, and what in it is new. */
export class Outline {
  /** The delete set. */
  readonly deleted = new IdSet()
  /** The values of maps. */
  readonly keyed = new IdSet()

  /** `clocks` is the state vector. */
  constructor(readonly clocks = new Map<number, number>()) {}

  clockOf(client: number): number {
    return this.clocks.get(client) ?? 0
  }

  /** Takes in what is ready, as Yjs would. That part then applies to the real document with no throw or wait. */
  admit({ structs, deletions }: Update): Admitted {
    const ready = noUpdate()
    const waiting = noUpdate()
    const deleting: RangeList = []
    const take = (struct: Struct): void => this.#take(struct, ready.structs, deleting)

    // Most updates are in order as they come.
    let taken = 0
    for (let struct; (struct = structs[taken]) && !this.missingFor(struct); taken++) take(struct)
    if (taken < structs.length) waiting.structs = this.#takeInOrder(structs.slice(taken), take)

    const fresh = this.deleted.missing(deleting.length ? deletions.concat(deleting) : deletions)
    for (let at = 0; at < fresh.length; at += 3) {
      const client = fresh[at] as number
      const start = fresh[at + 1] as number
      const end = fresh[at + 2] as number
      const known = this.clockOf(client)
      if (start < known) ready.deletions.push(client, start, Math.min(end, known))
      if (end > known) waiting.deletions.push(client, Math.max(start, known), end)
    }
    this.deleted.addAll(ready.deletions)
    return { ready, waiting }
  }

  /** The first id that a struct has to wait for, if any. */
  missingFor({ client, clock, length, origin, right, parent }: Struct): Id | undefined {
    const known = this.clockOf(client)
    if (clock > known) return { client, clock: clock - 1 }
    if (clock + length <= known) return undefined
    return this.#unknown(origin) ?? this.#unknown(right) ?? this.#unknown(parent)
  }

  /** Adds the outline of the same document at another time, which is then used up. */
  merge(other: Outline): void {
    for (const [client, clock] of other.clocks) this.clocks.set(client, Math.max(clock, this.clockOf(client)))
    for (const [client, bounds] of other.deleted.clients) this.deleted.addBounds(client, bounds)
    for (const [client, bounds] of other.keyed.clients) this.keyed.addBounds(client, bounds)
  }

  #unknown(id: Id | undefined): Id | undefined {
    return id && id.clock >= this.clockOf(id.client) ? id : undefined
  }

  #take(struct: Struct, ready: Struct[], deleting: number[]): void {
    const { client } = struct
    const start = this.clockOf(client)
    const end = struct.clock + struct.length
    if (end <= start) return
    if (struct.clock < start) struct = split(struct, start - struct.clock)
    const neighbour = struct.origin ?? struct.right
    struct.isKeyed = neighbour ? this.keyed.has(neighbour.client, neighbour.clock) : !!struct.keyBit

    if (struct.isKeyed) this.keyed.add(client, start, end)
    if (struct.kind === KIND.gc || struct.kind === KIND.deleted) deleting.push(client, start, end)
    // A key has one live value. With more, Yjs throws when the map is deleted.
    else if (struct.isKeyed && end - start > 1) deleting.push(client, start, end - 1)
    this.clocks.set(client, end)
    ready.push(struct)
  }

  /** Works through one client's structs, turning to another's whenever it needs them. Returns those left. */
  #takeInOrder(structs: Struct[], take: (struct: Struct) => void): Struct[] {
    const queues = new Map<number, Queue>()
    for (const struct of structs.sort(byId).reverse()) {
      const { client } = struct
      if (queues.get(client)?.structs.push(struct)) continue
      queues.set(client, { client, structs: [struct], goal: undefined, isStuck: false })
    }
    for (const first of queues.values()) {
      first.goal = Infinity
      for (let stack = [first], queue; (queue = stack.at(-1));) {
        const struct = queue.structs.at(-1)
        if (!struct || queue.isStuck || this.clockOf(queue.client) >= (queue.goal ?? 0)) {
          queue.goal = undefined
          stack.pop()
          continue
        }
        const missing = this.missingFor(struct)
        const other = missing && queues.get(missing.client)
        if (!missing) take(queue.structs.pop() as Struct)
        else if (!other?.structs.length || other.isStuck || other.goal !== undefined) queue.isStuck = true
        else {
          other.goal = missing.clock + 1
          stack.push(other)
        }
      }
    }
    return [...queues.values()].flatMap((queue) => queue.structs)
  }
}
