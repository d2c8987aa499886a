// Sets of ids as the header of a stored record holds them. docs/storage-format.md has the layout.
import { IdSet } from './id-set.js'
import { Outline } from './outline.js'
import { Reader } from './reader.js'
import { Writer } from './writer.js'

export interface Fields {
  inserted: IdSet
  deleted: IdSet
  /** Only a snapshot has this. With it, the fields are the snapshot's outline. */
  keyed?: IdSet
}

/** Each field's tag is its place here, counted from 1. */
const NAMES = ['inserted', 'deleted', 'keyed'] as const

export function encodeFields(fields: Fields): Uint8Array {
  const values = NAMES.map((name) => fields[name] && encodeSet(fields[name]))
  const writer = new Writer()
  values.forEach((value, index) => {
    if (!value?.length) return
    writer.uint(index + 1)
    writer.uint(value.length)
    writer.copy(value)
  })
  return writer.finish()
}

/** Adds those fields of one record that `into` has. */
export function decodeFields<Into extends Partial<Fields>>(bytes: Uint8Array, into: Into): Into {
  for (const [name, value] of fieldsIn(bytes)) {
    const set = into[name]
    if (set) decodeSet(value, set)
  }
  return into
}

export function encodeOutline({ clocks, deleted, keyed }: Outline): Uint8Array {
  const inserted = new IdSet([...clocks].flatMap(([client, clock]) => [client, 0, clock]))
  return encodeFields({ inserted, deleted, keyed })
}

export function decodeOutline(bytes: Uint8Array): Outline {
  const outline = new Outline(decodeClocks(bytes))
  decodeFields(bytes, outline)
  return outline
}

/** The state vector in an outline. */
export function decodeClocks(bytes: Uint8Array): Map<number, number> {
  const { inserted } = decodeFields(bytes, { inserted: new IdSet() })
  return new Map([...inserted.clients].map(([client, [, clock = 0]]) => [client, clock]))
}

function fieldsIn(bytes: Uint8Array): Map<keyof Fields, Uint8Array> {
  const values = new Map<keyof Fields, Uint8Array>()
  for (const reader = new Reader(bytes); !reader.isAtEnd;) {
    const name = NAMES[reader.uint() - 1]
    const value = reader.buffer()
    if (name) values.set(name, value)
  }
  return values
}

function encodeSet({ clients }: IdSet): Uint8Array {
  const writer = new Writer()
  for (const [client, bounds] of clients) {
    writer.uint(client)
    writer.uint(bounds.length / 2)
    bounds.forEach((bound, at) => writer.uint(bound - (at ? (bounds[at - 1] as number) : 0)))
  }
  return writer.finish()
}

function decodeSet(bytes: Uint8Array, into: IdSet): void {
  for (const reader = new Reader(bytes); !reader.isAtEnd;) {
    const client = reader.uint()
    const bounds: number[] = []
    for (let left = reader.uint(), end = 0; left > 0; left--) {
      const start = end + reader.uint()
      end = start + reader.uint()
      if (end > start) bounds.push(start, end)
    }
    into.addBounds(client, bounds)
  }
}
