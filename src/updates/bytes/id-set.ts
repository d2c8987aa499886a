export interface Id {
  client: number
  clock: number
}

/** Ranges of ids in any order, three numbers to each: client, first clock, and the clock after the last. */
export type RangeList = number[]

/** Up to this many ranges are cheaper to insert one by one than to sort in. */
const FEW = 32

/** A set of Yjs ids, such as a delete set. */
export class IdSet {
  /** For each client: start, end, start, end and so on, in order, and never touching. */
  readonly clients = new Map<number, number[]>()

  constructor(ranges: RangeList = []) {
    this.addAll(ranges)
  }

  has(client: number, clock: number): boolean {
    const bounds = this.clients.get(client)
    return !!bounds && countUpTo(bounds, clock) % 2 === 1
  }

  add(client: number, start: number, end: number): void {
    const bounds = this.clients.get(client)
    if (!bounds) return void this.clients.set(client, [start, end])
    const last = bounds[bounds.length - 1] as number
    if (start > last) return void bounds.push(start, end)
    // An odd count means that the clock is in a range, or touches it, which then grows.
    const from = countUpTo(bounds, start - 1)
    const to = countUpTo(bounds, end)
    bounds.splice(from, to - from, ...(from % 2 ? [] : [start]), ...(to % 2 ? [] : [end]))
  }

  addAll(ranges: RangeList): void {
    const unsorted = new Map<number, number[]>()
    let bounds: number[] | undefined
    for (let at = 0; at < ranges.length; at += 3) {
      const client = ranges[at] as number
      const start = ranges[at + 1] as number
      const end = ranges[at + 2] as number
      if (!bounds || client !== ranges[at - 3]) bounds = this.clients.get(client)
      const last = bounds ? (bounds[bounds.length - 1] as number) : Infinity
      if (bounds && start > last) bounds.push(start, end)
      else if (!bounds || start === last || ranges.length <= FEW * 3) this.add(client, start, end)
      else if (!unsorted.get(client)?.push(start, end)) unsorted.set(client, [start, end])
    }
    for (const [client, more] of unsorted) this.addBounds(client, unite(more))
  }

  /** Adds one client's ranges, given as `clients` holds them, and may keep the list. */
  addBounds(client: number, bounds: number[]): void {
    const known = this.clients.get(client)
    if (bounds.length > (known ? FEW * 2 : 0)) this.clients.set(client, known ? merge(known, bounds) : bounds)
    else
      for (let at = 0; at < bounds.length; at += 2)
        this.add(client, bounds[at] as number, bounds[at + 1] as number)
  }

  /** Calls `visit` with each stretch of a range, in order, and whether it is in the set. */
  divide(client: number, start: number, end: number, visit: (end: number, isIn: boolean) => void): void {
    const bounds = this.clients.get(client) ?? []
    for (let at = countUpTo(bounds, start); start < end; at++) {
      start = Math.min(end, bounds[at] ?? end)
      visit(start, at % 2 === 1)
    }
  }

  /** The parts of these ranges that are not in the set. */
  missing(ranges: RangeList): RangeList {
    const parts: RangeList = []
    let bounds: readonly number[] = []
    let passed = 0
    for (let at = 0; at < ranges.length; at += 3) {
      const client = ranges[at] as number
      const end = ranges[at + 2] as number
      let start = ranges[at + 1] as number
      if (client !== ranges[at - 3]) bounds = this.clients.get(client) ?? []
      // A peer's delete set is mostly ours, range for range.
      const isNext = passed % 2 === 0 && bounds[passed] === start
      for (passed = isNext ? passed + 1 : countUpTo(bounds, start); start < end; passed++) {
        const stop = Math.min(end, bounds[passed] ?? end)
        if (passed % 2 === 0) parts.push(client, start, stop)
        start = stop
      }
    }
    return parts
  }
}

/** How many of the sorted numbers are at most `value`. */
function countUpTo(sorted: readonly number[], value: number): number {
  let low = 0
  for (let high = sorted.length; low < high;) {
    const middle = (low + high) >>> 1
    if ((sorted[middle] as number) <= value) low = middle + 1
    else high = middle
  }
  return low
}

/** Starts and ends can be sorted apart: there is a gap wherever a start comes after the end before it. */
function unite(bounds: readonly number[]): number[] {
  const count = bounds.length / 2
  const [starts, ends] = [new Float64Array(count), new Float64Array(count)]
  for (let index = 0; index < count; index++) {
    starts[index] = bounds[index * 2] as number
    ends[index] = bounds[index * 2 + 1] as number
  }
  starts.sort()
  ends.sort()
  const united: number[] = []
  for (let index = 0; index < count; index++) {
    if (index && (starts[index] as number) <= (ends[index - 1] as number)) united.pop()
    else united.push(starts[index] as number)
    united.push(ends[index] as number)
  }
  return united
}

function merge(left: readonly number[], right: readonly number[]): number[] {
  const merged: number[] = []
  for (let l = 0, r = 0; l < left.length || r < right.length;) {
    const isLeft = (left[l] ?? Infinity) <= (right[r] ?? Infinity)
    const start = (isLeft ? left[l++] : right[r++]) as number
    const end = (isLeft ? left[l++] : right[r++]) as number
    const last = merged[merged.length - 1] ?? -1
    if (start > last) merged.push(start, end)
    else if (end > last) merged[merged.length - 1] = end
  }
  return merged
}
