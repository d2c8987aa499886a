import { createDecoder, readUint8, readVarString, readVarUint, type Decoder } from 'lib0/decoding'
import { createEncoder, toUint8Array, writeUint8, writeVarString, writeVarUint } from 'lib0/encoding'

// The updates that typing makes, read and written in Yjs's V1 encoding without building its structs.

export interface Id {
  client: number
  clock: number
}

export interface Range extends Id {
  length: number
}

/** Text that was inserted. */
export interface Span extends Range {
  text: string
  /** Its neighbours at the time. With neither, `root` names the top-level type. */
  left: Id | undefined
  right: Id | undefined
  root: string | undefined
}

export interface Typing {
  spans: Span[]
  deletions: Range[]
}

const STRING = 4
const HAS_RIGHT = 0x40
const HAS_LEFT = 0x80
const IN_ROOT = 1

const readId = (decoder: Decoder): Id => ({ client: readVarUint(decoder), clock: readVarUint(decoder) })
const isSame = (a?: Id, b?: Id): boolean => a?.client === b?.client && a?.clock === b?.clock

/** Gives nothing unless the update is whole, and holds only inserted text and deletions. */
export function readTyping(update: Uint8Array): Typing | undefined {
  const decoder = createDecoder(update)
  const typing: Typing = { spans: [], deletions: [] }
  try {
    for (let clients = readVarUint(decoder); clients > 0; clients--) {
      let count = readVarUint(decoder)
      const client = readVarUint(decoder)
      // Yjs would keep only the last of two lists by one client, so one list is all that is taken.
      if (clients > 1 || !count) return undefined
      for (let clock = readVarUint(decoder); count > 0; count--) {
        const info = readUint8(decoder)
        if ((info & ~(HAS_LEFT | HAS_RIGHT)) !== STRING) return undefined
        const left = info & HAS_LEFT ? readId(decoder) : undefined
        const right = info & HAS_RIGHT ? readId(decoder) : undefined
        if (info === STRING && readVarUint(decoder) !== IN_ROOT) return undefined
        const root = info === STRING ? readVarString(decoder) : undefined
        const text = readVarString(decoder)
        typing.spans.push({ client, clock, length: text.length, text, left, right, root })
        clock += text.length
      }
    }
    for (let clients = readVarUint(decoder); clients > 0; clients--) {
      const client = readVarUint(decoder)
      for (let count = readVarUint(decoder); count > 0; count--) {
        typing.deletions.push({ client, clock: readVarUint(decoder), length: readVarUint(decoder) })
      }
    }
  } catch {
    return undefined
  }
  return decoder.pos === update.length ? typing : undefined
}

/** One update for all of it, with neighbours joined as Yjs joins them. A client's spans must have no gaps. */
export function writeTyping({ spans, deletions }: Typing): Uint8Array {
  const encoder = createEncoder()
  const write = (...values: number[]): void => values.forEach((value) => writeVarUint(encoder, value))

  const inserted = byClient(spans, (last, span) => {
    const follows = span.left?.client === last.client && span.left.clock === span.clock - 1
    if (!follows || !isSame(last.right, span.right)) return false
    last.text += span.text
    return true
  })
  write(inserted.size)
  for (const [client, list] of inserted) {
    write(list.length, client, list[0].clock)
    for (const { left, right, root, text } of list) {
      writeUint8(encoder, STRING | (left ? HAS_LEFT : 0) | (right ? HAS_RIGHT : 0))
      if (left) write(left.client, left.clock)
      if (right) write(right.client, right.clock)
      if (root !== undefined) {
        write(IN_ROOT)
        writeVarString(encoder, root)
      }
      writeVarString(encoder, text)
    }
  }

  const deleted = byClient(
    deletions.sort((a, b) => a.clock - b.clock),
    (last, { clock, length }) => {
      if (clock > last.clock + last.length) return false
      last.length = Math.max(last.length, clock + length - last.clock)
      return true
    },
  )
  write(deleted.size)
  for (const [client, list] of deleted) {
    write(client, list.length)
    for (const { clock, length } of list) write(clock, length)
  }
  return toUint8Array(encoder)
}

/** Groups ranges by client. `absorb` returns true if it has made a range part of the one before. */
function byClient<T extends Range>(
  ranges: T[],
  absorb: (last: T, next: T) => boolean,
): Map<number, [T, ...T[]]> {
  const lists = new Map<number, [T, ...T[]]>()
  for (const range of ranges) {
    const list = lists.get(range.client)
    if (!list) lists.set(range.client, [range])
    else if (!absorb(list[list.length - 1] as T, range)) list.push(range)
  }
  return lists
}
