import { decodeFields, type Fields } from '../../updates/bytes/fields.js'
import { IdSet } from '../../updates/bytes/id-set.js'

export type StateVector = Map<number, number>

/** What the headers of any number of records say about their payloads, so that most questions need no payload. */
export function summaryOf(records: readonly Uint8Array[]): Fields {
  const summary = { inserted: new IdSet(), deleted: new IdSet() }
  for (const fields of records) decodeFields(fields, summary)
  return summary
}

/** How far `known` gets by taking in the ranges. A gap stops a client's clock. */
export function advance(known: StateVector, inserted: IdSet): StateVector {
  const reached = new Map(known)
  for (const [client, bounds] of inserted.clients) {
    const clock = known.get(client) ?? 0
    if (inserted.has(client, clock)) reached.set(client, bounds.find((bound) => bound > clock) ?? clock)
  }
  return reached
}

export const goesBeyond = ({ clients }: IdSet, known: StateVector): boolean =>
  [...clients].some(([client, bounds]) => (bounds.at(-1) ?? 0) > (known.get(client) ?? 0))
