import type { EncodedUpdate } from '../../updates/encoded.js'
import { retryIfChanged, type Source } from '../reading/chunk-reader.js'
import { readContents } from '../reading/contents.js'
import { fold } from '../writing/compaction.js'
import { versionId, versionsId } from './companions.js'
import { endedClients, generationOf } from './endings.js'
import { changeTable, readTable, type Table } from './table.js'

/** A row of a document's table of versions. Its key is the version's id. */
export interface VersionRow {
  time: number
  name?: string | undefined
  /** Identities, as JSON. */
  editors: string[]
  /** Unset while its content is being written. The row comes first, so that no content is ever without one. */
  isReady?: boolean | undefined
}

/** The key of the row for what has happened since the latest version. Its time is that of the first change. */
export const NEXT = 'next'

/** One document's versions: a table, and the content of each. */
export interface StoredVersions {
  /** The `generation` of the document's present life. */
  generation(): Promise<number>
  /** The Yjs clients that wrote in its earlier lives. */
  endedClients(): Promise<Set<number>>
  rows(): Promise<Table<VersionRow>>
  change<Result>(change: (table: Table<VersionRow>) => Result): Promise<Result>
  /** Empty if there is no such version. */
  read(id: string): Promise<EncodedUpdate[]>
  write(id: string, updates: readonly EncodedUpdate[], history: boolean): Promise<void>
  /** Removes its content, and leaves its row. */
  erase(id: string): Promise<void>
}

export function storedVersions(source: Source): StoredVersions {
  const { store, docId, format } = source
  const table = { ...source, docId: versionsId(docId) }
  return {
    generation: () => generationOf(source),
    endedClients: () => endedClients(source),
    rows: () => readTable(table),
    change: (change) => changeTable(table, change),
    read: async (id) =>
      (await retryIfChanged(() => readContents({ ...source, docId: versionId(docId, id) }))).updates,
    write: async (id, updates, history) =>
      store.create(versionId(docId, id), (await fold(docId, updates, history, format)).bytes),
    erase: (id) => store.delete(versionId(docId, id)),
  }
}

export async function removeVersions(source: Source): Promise<void> {
  const { store, docId } = source
  if (!(await store.chunks(versionsId(docId))).length) return
  const prefix = versionId(docId, '')
  const ids = await storedVersions(source)
    .rows()
    .then(
      (rows) => [...rows.keys()].filter((id) => id !== NEXT).map((id) => prefix + id),
      // A damaged table must not keep them.
      async () => (await store.list()).filter((id) => id.startsWith(prefix)),
    )
  for (const id of ids) await store.delete(id)
  await store.delete(versionsId(docId))
}
