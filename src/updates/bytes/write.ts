import { IdSet, type Id } from './id-set.js'
import { INFO, KIND, split, Struct, type Update } from './struct.js'
import { Writer } from './writer.js'

/** Yjs's order: the highest client first. `Y.mergeUpdates` counts on it. */
export const byId = (a: Id, b: Id): number => b.client - a.client || a.clock - b.clock

const isSame = (a: Id | undefined, b: Id | undefined): boolean =>
  a?.client === b?.client && a?.clock === b?.clock

/** One V1 update, with repeats left out and neighbours joined as Yjs joins them. */
export function writeUpdate({ structs, deletions }: Update): Uint8Array {
  return writeState(structs, deletions.length ? new IdSet(deletions) : undefined)
}

/** The same, for deletions that are a set already. */
export function writeState(structs: readonly Struct[], deleted: IdSet | undefined): Uint8Array {
  const writer = new Writer()
  const sections = toSections(structs)
  writer.uint(sections.length)
  for (const section of sections) writeSection(writer, section)
  if (deleted) writeDeleteSet(writer, deleted)
  else writer.uint(0)
  return writer.finish()
}

/** Each client's structs, in order, with a skip in each gap. */
function toSections(structs: readonly Struct[]): Struct[][] {
  const sections: Struct[][] = []
  let section: Struct[] = []
  let end = 0
  for (let struct of structs.length > 1 ? structs.toSorted(byId) : structs) {
    const { client, clock, length, bytes } = struct
    if (client !== section[0]?.client) sections.push((section = []))
    else if (clock + length <= end) continue
    else if (clock < end) struct = split(Object.assign(new Struct(0, 0, 0, 0, bytes), struct), end - clock)
    else if (clock > end) section.push(new Struct(client, end, clock - end, KIND.skip, bytes))
    section.push(struct)
    end = clock + length
  }
  return sections
}

/** The values of a map stay apart while they hold content, since only the last of them counts. */
function continues(last: Struct, next: Struct): boolean {
  const { kind, origin } = next
  if (kind !== last.kind) return false
  if (kind === KIND.gc) return true
  const isList = (kind === KIND.string || kind === KIND.any) && next.isKeyed === false
  if (!isList && kind !== KIND.deleted) return false
  return origin?.client === next.client && origin.clock === next.clock - 1 && isSame(last.right, next.right)
}

function writeSection(writer: Writer, section: Struct[]): void {
  const starts: number[] = []
  section.forEach((struct, index) => {
    if (!index || !continues(section[index - 1] as Struct, struct)) starts.push(index)
  })
  const { client, clock } = section[0] as Struct
  writer.uint(starts.length)
  writer.uint(client)
  writer.uint(clock)
  starts.forEach((start, index) => writeRun(writer, section, start, starts[index + 1] ?? section.length))
}

function writeRun(writer: Writer, section: Struct[], from: number, to: number): void {
  const { kind, keyBit, origin, right, bytes, placeStart, placeEnd } = section[from] as Struct
  let count = 0
  for (let index = from; index < to; index++) {
    const { start, end, length } = section[index] as Struct
    count += kind === KIND.string ? end - start : length
  }
  if (kind === KIND.gc || kind === KIND.skip) {
    writer.byte(kind)
    return writer.uint(count)
  }

  writer.byte(kind | keyBit | (origin ? INFO.origin : 0) | (right ? INFO.right : 0))
  if (origin) writeId(writer, origin)
  if (right) writeId(writer, right)
  writer.copy(bytes, placeStart, placeEnd)
  if (kind === KIND.string || kind === KIND.any || kind === KIND.json || kind === KIND.deleted)
    writer.uint(count)
  for (let index = from; index < to && kind !== KIND.deleted; index++) {
    const { bytes, start, end } = section[index] as Struct
    writer.copy(bytes, start, end)
  }
}

function writeId(writer: Writer, { client, clock }: Id): void {
  writer.uint(client)
  writer.uint(clock)
}

function writeDeleteSet(writer: Writer, { clients }: IdSet): void {
  writer.uint(clients.size)
  for (const [client, bounds] of [...clients].sort(([a], [b]) => b - a)) {
    writer.uint(client)
    writer.uint(bounds.length / 2)
    for (let at = 0; at < bounds.length; at += 2) {
      writer.uint(bounds[at] as number)
      writer.uint((bounds[at + 1] as number) - (bounds[at] as number))
    }
  }
}
