// Yjs's garbage collection, on structs that were never built into a document.
import { spend } from '../budget.js'
import type { Id, IdSet, RangeList } from './id-set.js'
import { KIND, split, type Struct } from './struct.js'

const NONE = -1
/** The parent of a struct whose neighbour or parent has been collected. Yjs collects it too. */
const GONE = -2

/** Drops the content of whatever is in the delete set. The structs that it is given are used up. */
export function strip(structs: readonly Struct[], deleted: IdSet): Struct[] {
  const stripped: Struct[] = []
  let rest: Struct
  const cut = (end: number, isDeleted: boolean): void => {
    const part = rest
    if (end < part.clock + part.length) {
      rest = split(part, end - part.clock)
      if (rest.bytes !== part.bytes) spend(rest.bytes.length / 1024)
    }
    if (isDeleted && part.kind !== KIND.gc) part.kind = KIND.deleted
    stripped.push(part)
  }
  for (rest of structs) deleted.divide(rest.client, rest.clock, rest.clock + rest.length, cut)
  return stripped
}

/**
 * Adds to `deleted` what Yjs deletes though no update says so: the values of a map that lost to a
 * concurrent one, and all that is in a deleted type. With `gc`, the latter become bare ranges.
 * The structs are a whole document's, as an outline admitted them.
 */
export function deleteImplied(structs: readonly Struct[], deleted: IdSet, gc: boolean): void {
  const indexOf = indexer(structs)
  const parents = new Int32Array(structs.length)
  const keys = new Keys(structs)
  structs.forEach((struct, index) => {
    const origin = indexOf(struct.origin)
    const right = indexOf(struct.right)
    const parent = indexOf(struct.parent)
    const isGone =
      struct.kind === KIND.gc ||
      (origin !== NONE && parents[origin] === GONE) ||
      (right !== NONE && parents[right] === GONE) ||
      (parent !== NONE && (structs[parent]?.kind !== KIND.type || parents[parent] === GONE))
    const neighbour = origin === NONE ? right : origin
    parents[index] = isGone ? GONE : neighbour === NONE ? parent : (parents[neighbour] as number)
    if (struct.isKeyed && !isGone) keys.add(index, neighbour)
  })

  const hasLost = keys.decide()
  const isDeletedType = new Uint8Array(structs.length)
  const implied: RangeList = []
  structs.forEach((struct, index) => {
    const { client, clock, length, kind } = struct
    const parent = parents[index] as number
    const isOrphan = parent === GONE || (parent !== NONE && !!isDeletedType[parent])
    const isImplied = isOrphan || (!!struct.isKeyed && hasLost(index))
    if (isImplied && kind !== KIND.gc && kind !== KIND.deleted) implied.push(client, clock, clock + length)
    if (kind === KIND.type && (isImplied || deleted.has(client, clock))) isDeletedType[index] = 1
    if (parent === GONE || (isOrphan && gc)) struct.kind = KIND.gc
  })
  deleted.addAll(implied)
}

/** Returns a function that finds the struct which holds an id. */
function indexer(structs: readonly Struct[]): (id: Id | undefined) => number {
  const byClient = new Map<number, number[]>()
  structs.forEach(({ client }, index) => byClient.get(client)?.push(index) ?? byClient.set(client, [index]))
  return (id) => {
    const indexes = id && byClient.get(id.client)
    if (!indexes) return NONE
    let low = 0
    for (let high = indexes.length - 1; low < high;) {
      const middle = (low + high + 1) >>> 1
      if ((structs[indexes[middle] as number] as Struct).clock <= id.clock) low = middle
      else high = middle - 1
    }
    return indexes[low] as number
  }
}

/**
 * Finds the value that each key of each map ends with. A value names the one that it replaced as its
 * origin. Of several with the same origin, Yjs lets the highest client win, with all that follows it.
 */
class Keys {
  /** For each key, the winner among the values that replaced nothing. */
  readonly #firsts = new Map<string, number>()
  readonly #keyOf: string[] = []
  readonly #successors: Int32Array
  /** Keys with a value that no sound peer writes. Which one wins there is left to Yjs. */
  readonly #doubtful = new Set<string>()

  constructor(private readonly structs: readonly Struct[]) {
    this.#successors = new Int32Array(structs.length).fill(NONE)
    this.#keyOf.length = structs.length
  }

  add(index: number, neighbour: number): void {
    const struct = this.structs[index] as Struct
    const { client, origin, right } = struct
    const key = (this.#keyOf[index] =
      neighbour === NONE ? placeOf(struct) : (this.#keyOf[neighbour] as string))
    if (right) return void this.#doubtful.add(key)
    if (!origin) {
      const rival = this.structs[this.#firsts.get(key) ?? NONE]
      if (!rival || client > rival.client) this.#firsts.set(key, index)
      return
    }
    // Within a run of replaced values, each is followed by the next of the same client.
    const run = this.structs[neighbour] as Struct
    if (origin.clock < run.clock + run.length - 1 && client <= run.client) return
    const rival = this.structs[this.#successors[neighbour] as number]
    const lead = rival?.origin ? rival.origin.clock - origin.clock || client - rival.client : 1
    if (lead > 0) this.#successors[neighbour] = index
  }

  /** Returns a function that tells whether a value has lost. */
  decide(): (index: number) => boolean {
    const isWinner = new Uint8Array(this.structs.length)
    for (let index of this.#firsts.values()) {
      while (this.#successors[index] !== NONE) index = this.#successors[index] as number
      isWinner[index] = 1
    }
    return (index) => !isWinner[index] && !this.#doubtful.has(this.#keyOf[index] as string)
  }
}

/** The bytes that name a struct's parent and key, as a string. */
function placeOf({ bytes, placeStart, placeEnd }: Struct): string {
  let place = ''
  for (let at = placeStart; at < placeEnd; at += 1024) {
    place += String.fromCharCode.apply(
      null,
      bytes.subarray(at, Math.min(placeEnd, at + 1024)) as unknown as number[],
    )
  }
  return place
}
