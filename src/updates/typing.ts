import { createDecoder, readUint8, readVarString, readVarUint, type Decoder } from 'lib0/decoding'
import { encodeUtf8 } from 'lib0/string'
import * as Y from 'yjs'
import { pack, type Part } from '../base/pack.js'
import type { Id } from './bytes/id-set.js'

// The updates that typing makes, read and written in Yjs's V1 encoding without building its structs.

interface Range extends Id {
  length: number
}

/** Text that was inserted. */
interface Span extends Range {
  text: string
  /** Its neighbours at the time. With neither, `root` names the top-level type. */
  left: Id | undefined
  right: Id | undefined
  root: string | undefined
}

interface Typing {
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
function readTyping(update: Uint8Array): Typing | undefined {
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
function writeTyping({ spans, deletions }: Typing): Uint8Array {
  const parts: Part[] = []
  const writeText = (text: string): void => {
    const bytes = encodeUtf8(text)
    parts.push(bytes.length, bytes)
  }

  const inserted = byClient(spans, (last, span) => {
    const follows = span.left?.client === last.client && span.left.clock === span.clock - 1
    if (!follows || !isSame(last.right, span.right)) return false
    last.text += span.text
    return true
  })
  parts.push(inserted.size)
  // Y.mergeUpdates counts on this order, and loses text without it.
  for (const [client, list] of [...inserted].sort(([a], [b]) => b - a)) {
    parts.push(list.length, client, list[0].clock)
    for (const { left, right, root, text } of list) {
      parts.push(Uint8Array.of(STRING | (left ? HAS_LEFT : 0) | (right ? HAS_RIGHT : 0)))
      if (left) parts.push(left.client, left.clock)
      if (right) parts.push(right.client, right.clock)
      if (root !== undefined) {
        parts.push(IN_ROOT)
        writeText(root)
      }
      writeText(text)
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
  parts.push(deleted.size)
  for (const [client, list] of deleted) {
    parts.push(client, list.length)
    for (const { clock, length } of list) parts.push(clock, length)
  }
  return pack(parts)
}

/** Merges updates. If all are typing, with each author's in order, it is far faster than Yjs. */
export function mergeTyping(updates: Uint8Array[]): Uint8Array {
  const all: Typing = { spans: [], deletions: [] }
  const nextClocks = new Map<number, number>()
  for (const update of updates) {
    const typing = readTyping(update)
    if (!typing) return Y.mergeUpdates(updates)
    for (const span of typing.spans) {
      if (span.clock !== (nextClocks.get(span.client) ?? span.clock)) return Y.mergeUpdates(updates)
      nextClocks.set(span.client, span.clock + span.length)
      all.spans.push(span)
    }
    for (const deletion of typing.deletions) all.deletions.push(deletion)
  }
  return writeTyping(all)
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
