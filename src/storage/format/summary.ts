import * as decoding from 'lib0/decoding'
import * as encoding from 'lib0/encoding'
import * as Y from 'yjs'
import type { EncodedUpdate } from '../../updates/encoded.js'

type Range = [start: number, end: number]

/** For each Yjs client, ranges of its clock. */
export type Ranges = Map<number, Range[]>
export type StateVector = Map<number, number>

/** What a record's header says about its payload, so that most questions need no payload. */
export interface Summary {
  inserted: Ranges
  deleted: Ranges
}

const FIELDS = { inserted: 1, deleted: 2 } as const

const emptySummary = (): Summary => ({ inserted: new Map(), deleted: new Map() })

function add(ranges: Ranges, client: number, start: number, length: number): void {
  const list = ranges.get(client)
  const last = list?.at(-1)
  if (last?.[1] === start) last[1] += length
  else if (list) list.push([start, start + length])
  else ranges.set(client, [[start, start + length]])
}

/** In order, with neighbours and overlaps joined. */
function tidy(list: readonly Range[]): Range[] {
  const joined: Range[] = []
  for (const [start, end] of [...list].sort((a, b) => a[0] - b[0])) {
    const last = joined.at(-1)
    if (last && start <= last[1]) last[1] = Math.max(last[1], end)
    else joined.push([start, end])
  }
  return joined
}

export function summarize(updates: readonly EncodedUpdate[]): Summary {
  const summary = emptySummary()
  for (const { bytes, v2 } of updates) {
    try {
      const { structs, ds } = v2 ? Y.decodeUpdateV2(bytes) : Y.decodeUpdate(bytes)
      for (const struct of structs) {
        if (!(struct instanceof Y.Skip))
          add(summary.inserted, struct.id.client, struct.id.clock, struct.length)
      }
      for (const [client, deletions] of ds.clients) {
        for (const { clock, len } of deletions) add(summary.deleted, client, clock, len)
      }
    } catch {
      // It adds nothing to the document, and must not block the updates that are written with it.
    }
  }
  return summary
}

/** Each field is a tag and a length-prefixed value, so a reader can skip those that it does not know. */
export function encodeFields(summary: Summary): Uint8Array {
  return encoding.encode((encoder) => {
    for (const name of ['inserted', 'deleted'] as const) {
      if (summary[name].size === 0) continue
      encoding.writeVarUint(encoder, FIELDS[name])
      encoding.writeVarUint8Array(encoder, encodeRanges(summary[name]))
    }
  })
}

/** One summary for the fields of any number of records. */
export function decodeFields(records: readonly Uint8Array[]): Summary {
  const summary = emptySummary()
  for (const fields of records) {
    const decoder = decoding.createDecoder(fields)
    while (decoding.hasContent(decoder)) {
      const tag = decoding.readVarUint(decoder)
      const value = decoding.readVarUint8Array(decoder)
      if (tag === FIELDS.inserted) decodeRanges(value, summary.inserted)
      if (tag === FIELDS.deleted) decodeRanges(value, summary.deleted)
    }
  }
  return summary
}

function writeRanges(encoder: encoding.Encoder, ranges: Ranges, starts: 'absolute' | 'relative'): void {
  for (const [client, list] of ranges) {
    const joined = tidy(list)
    encoding.writeVarUint(encoder, client)
    encoding.writeVarUint(encoder, joined.length)
    let base = 0
    for (const [start, end] of joined) {
      encoding.writeVarUint(encoder, start - base)
      encoding.writeVarUint(encoder, end - start)
      if (starts === 'relative') base = end
    }
  }
}

const encodeRanges = (ranges: Ranges): Uint8Array =>
  encoding.encode((encoder) => writeRanges(encoder, ranges, 'relative'))

function decodeRanges(bytes: Uint8Array, into: Ranges): void {
  const decoder = decoding.createDecoder(bytes)
  while (decoding.hasContent(decoder)) {
    const client = decoding.readVarUint(decoder)
    for (let left = decoding.readVarUint(decoder), end = 0; left > 0; left--) {
      const start = end + decoding.readVarUint(decoder)
      end = start + decoding.readVarUint(decoder)
      add(into, client, start, end - start)
    }
  }
}

/** A V1 update that deletes these ranges and inserts nothing. */
export function deletionUpdate(deleted: Ranges): Uint8Array {
  return encoding.encode((encoder) => {
    encoding.writeVarUint(encoder, 0)
    encoding.writeVarUint(encoder, deleted.size)
    writeRanges(encoder, deleted, 'absolute')
  })
}

/** How far `known` gets by taking in the ranges. A gap stops a client's clock. */
export function advance(known: StateVector, inserted: Ranges): StateVector {
  const reached = new Map(known)
  for (const [client, list] of inserted) {
    for (const [start, end] of tidy(list)) {
      const clock = reached.get(client) ?? 0
      if (start <= clock && end > clock) reached.set(client, end)
    }
  }
  return reached
}

export const goesBeyond = (inserted: Ranges, known: StateVector): boolean =>
  [...inserted].some(([client, list]) => list.some(([, end]) => end > (known.get(client) ?? 0)))
