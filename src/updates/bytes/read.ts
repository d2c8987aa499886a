import { spend } from '../budget.js'
import { checkDepth, checkId, checkReference, MAX_DEPTH, tooDeep } from '../rules.js'
import type { Id } from './id-set.js'
import { Reader } from './reader.js'
import { INFO, KIND, noUpdate, split, Struct, type Update } from './struct.js'

const IN_ROOT = 1
/** The shared types, by Yjs's numbers. Two of them have a name. */
const TYPE = { element: 3, hook: 5, last: 6 }
const BYTES_PER_STEP = 1024

/**
 * Adds what a V1 update holds to `into`, less the inserts that a peer with the clocks `known` has. If Yjs
 * could not read it all, this throws and adds nothing.
 */
export function readUpdate(bytes: Uint8Array, into = noUpdate(), known?: Map<number, number>): Update {
  return readFrom(new Reader(bytes), into, known)
}

/** Yjs ignores what follows an update, and so takes one in the V2 encoding for an empty one. This throws. */
export function readExactly(bytes: Uint8Array): Update {
  const reader = new Reader(bytes)
  const update = readFrom(reader, noUpdate())
  if (!reader.isAtEnd) throw new Error('more bytes follow its end')
  return update
}

function readFrom(reader: Reader, into: Update, known?: Map<number, number>): Update {
  const { structs, deletions } = into
  const [structCount, deletionCount] = [structs.length, deletions.length]
  try {
    spend(reader.bytes.length / BYTES_PER_STEP)
    for (let clients = reader.uint(); clients > 0; clients--) readStructs(reader, structs, known)
    for (let clients = reader.uint(); clients > 0; clients--) readDeletions(reader, deletions)
    return into
  } catch (error) {
    structs.length = structCount
    deletions.length = deletionCount
    throw error
  }
}

function readStructs(reader: Reader, into: Struct[], known: Map<number, number> | undefined): void {
  const count = reader.uint()
  const client = reader.uint()
  let clock = reader.uint()
  const from = known?.get(client) ?? 0
  spend(Math.min(count, reader.bytes.length) || 1)
  for (let left = count; left > 0; left--) {
    const info = reader.byte()
    const struct = new Struct(client, clock, 1, info & INFO.kind, reader.bytes)
    if (info === KIND.skip || struct.kind === KIND.gc) struct.length = reader.uint()
    else {
      readPlace(reader, info, struct)
      readContent(reader, struct)
    }
    checkId(client, (clock += struct.length))
    // Yrs writes empty items. They have no id, so nothing refers to them.
    if (!struct.length || info === KIND.skip || clock <= from) continue
    into.push(struct.clock < from ? split(struct, from - struct.clock) : struct)
  }
}

function readPlace(reader: Reader, info: number, struct: Struct): void {
  struct.keyBit = info & INFO.key
  if (info & INFO.origin) struct.origin = readReference(reader, struct)
  if (info & INFO.right) struct.right = readReference(reader, struct)
  if (info & (INFO.origin | INFO.right)) return
  struct.placeStart = reader.at
  if (reader.uint() === IN_ROOT) reader.skipText()
  else struct.parent = readReference(reader, struct)
  if (struct.keyBit) reader.skipText()
  struct.placeEnd = reader.at
}

function readReference(reader: Reader, from: Id): Id {
  const id = { client: reader.uint(), clock: reader.uint() }
  checkReference(from, id)
  return id
}

function readContent(reader: Reader, struct: Struct): void {
  const { kind } = struct
  const isCounted = kind === KIND.string || kind === KIND.any || kind === KIND.deleted || kind === KIND.json
  const count = isCounted ? reader.uint() : 1
  struct.length = count
  struct.start = reader.at
  if (kind === KIND.string) struct.length = reader.skipText(count)
  else if (kind !== KIND.deleted) {
    if (count > 1) spend(Math.min(count, reader.bytes.length) / 4)
    for (let left = count; left > 0; left--) skipValue(reader, kind)
  }
  struct.end = reader.at
}

function skipValue(reader: Reader, kind: number): void {
  switch (kind) {
    case KIND.doc:
      reader.skipText()
      if (!reader.isAtObject) throw new Error('a subdocument has no options')
      return skipAny(reader)
    case KIND.any:
      return skipAny(reader)
    case KIND.binary:
      return void reader.skip(reader.uint())
    case KIND.format:
      reader.skipText()
      return checkJson(reader.text())
    case KIND.embed:
      return checkJson(reader.text())
    case KIND.json: {
      const json = reader.text()
      return checkJson(json === 'undefined' ? 'null' : json)
    }
    case KIND.type: {
      const type = reader.uint()
      if (type === TYPE.element || type === TYPE.hook) reader.skipText()
      if (type <= TYPE.last) return
    }
  }
  throw new Error('an item is of no known kind')
}

function skipAny(reader: Reader): void {
  if (!reader.skipAny(MAX_DEPTH)) throw tooDeep()
}

function checkJson(json: string): void {
  spend(json.length / 64)
  const value: unknown = JSON.parse(json)
  if (json.length > MAX_DEPTH) checkDepth(value)
}

function readDeletions(reader: Reader, into: number[]): void {
  const client = reader.uint()
  const count = reader.uint()
  spend(Math.min(count || 1, reader.bytes.length) / 4)
  for (let left = count; left > 0; left--) {
    const start = reader.uint()
    const end = start + reader.uint()
    checkId(client, end)
    if (end > start) into.push(client, start, end)
  }
}
