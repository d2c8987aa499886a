import { uint32 } from 'lib0/random'
import * as Y from 'yjs'
import { SyncError } from '../../base/errors.js'
import { replay } from '../../updates/replay.js'
import { nameOf } from '../format/damage.js'
import { updatesRecord } from '../format/record.js'
import { retryIfChanged, type Source } from '../reading/chunk-reader.js'
import { readContents } from '../reading/contents.js'
import type { Chunk } from '../record-store.js'

const MAX_ATTEMPTS = 50

/** A few rows of JSON. Stored as a `Y.Map`, so that restoring a backup into a store joins their rows. */
export type Table<Row> = Map<string, Row>

export const blankRecord = (): Uint8Array => updatesRecord([], { history: false })

export const newKey = (): string =>
  [uint32(), uint32()].map((part) => part.toString(16).padStart(8, '0')).join('')

async function read<Row>(source: Source): Promise<[Table<Row>, Chunk[]]> {
  const { chunks, updates } = await retryIfChanged(() => readContents(source))
  return [new Map(updates.length ? replay(updates, true).doc.getMap<Row>() : []), chunks]
}

export const readTable = async <Row>(source: Source): Promise<Table<Row>> => (await read<Row>(source))[0]

/** Changes a table atomically. If another writer comes first, `change` is called again. */
export async function changeTable<Row, Result>(
  source: Source,
  change: (table: Table<Row>) => Result,
): Promise<Result> {
  const { store, docId } = source
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const [table, chunks] = await read<Row>(source)
    const before = JSON.stringify([...table])
    const result = change(table)
    if (JSON.stringify([...table]) === before) return result
    const doc = new Y.Doc()
    for (const [key, row] of table) doc.getMap().set(key, row)
    const record = updatesRecord([Y.encodeStateAsUpdate(doc)], { history: false })
    // Only `replace` says who came first.
    if (!chunks.length) await store.create(docId, blankRecord())
    else if (await store.replace(docId, chunks, record)) return result
  }
  throw new SyncError('storage-failed', `Other writers keep changing ${nameOf(docId)}; try again`)
}
