import { pack } from '../../base/pack.js'
import type { Id, RangeList } from './id-set.js'
import { Reader } from './reader.js'

/** What a struct holds, by Yjs's own numbers. */
export const KIND = {
  gc: 0,
  deleted: 1,
  json: 2,
  binary: 3,
  string: 4,
  embed: 5,
  format: 6,
  type: 7,
  any: 8,
  doc: 9,
  skip: 10,
} as const

/** The bits of a struct's first byte. */
export const INFO = { kind: 0x1f, key: 0x20, right: 0x40, origin: 0x80 } as const

/** A run of one client's ids in a V1 update. Its content stays in the bytes that it came in. */
export class Struct implements Id {
  /** Its neighbours when it was inserted. */
  origin: Id | undefined = undefined
  right: Id | undefined = undefined
  /** Named only by a struct with no neighbours, unless it is in a root type. */
  parent: Id | undefined = undefined
  /** Yjs marks the values of maps, but not always, so this is only kept for writing. */
  keyBit = 0
  /** Whether it is a value of a map. Unknown until its neighbours are known. */
  isKeyed: boolean | undefined = undefined
  /** Where `bytes` name its parent and its key, if they do. */
  placeStart = 0
  placeEnd = 0
  /** Where `bytes` hold its content, after the count that a string or a list starts with. */
  start = 0
  end = 0

  constructor(
    public client: number,
    public clock: number,
    public length: number,
    public kind: number,
    public bytes: Uint8Array,
  ) {}
}

/** What one or more updates hold. */
export interface Update {
  structs: Struct[]
  deletions: RangeList
}

export const noUpdate = (): Update => ({ structs: [], deletions: [] })

export const isBlank = ({ structs, deletions }: Update): boolean => !structs.length && !deletions.length

/** What Yjs leaves of each half when it splits a surrogate pair: U+FFFD. */
const REPLACEMENT = Uint8Array.of(0xef, 0xbf, 0xbd)

/** Shortens a struct to `length`, and returns the rest. */
export function split(head: Struct, length: number): Struct {
  const { client, clock, kind, bytes, end } = head
  const rest = new Struct(client, clock + length, head.length - length, kind, bytes)
  head.length = length
  if (kind === KIND.gc) return rest
  rest.origin = { client, clock: rest.clock - 1 }
  rest.right = head.right
  rest.keyBit = head.keyBit
  rest.isKeyed = head.isKeyed
  rest.end = end

  const reader = new Reader(bytes, head.start)
  let left = length
  while (left > 0 && kind !== KIND.deleted) {
    if (kind === KIND.any) reader.skipAny(Infinity)
    else if (kind === KIND.json) reader.skipText()
    else {
      const lead = reader.byte()
      reader.skip(lead < 0x80 ? 0 : lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3)
      if (lead >= 0xf0) left--
    }
    left--
  }
  head.end = rest.start = reader.at
  if (left < 0) {
    setText(rest, REPLACEMENT, bytes.subarray(rest.start, end))
    setText(head, bytes.subarray(head.start, head.end - 4), REPLACEMENT)
  }
  return rest
}

function setText(struct: Struct, ...parts: Uint8Array[]): void {
  const place = struct.bytes.subarray(struct.placeStart, struct.placeEnd)
  struct.bytes = pack([place, ...parts])
  struct.placeStart = 0
  struct.start = struct.placeEnd = place.length
  struct.end = struct.bytes.length
}
