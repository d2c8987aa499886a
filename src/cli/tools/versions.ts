// A document's versions, as the commands read and write them. A server may be changing them meanwhile.
import type { StorageWithTools } from '../../storage/index.js'
import { versionId, versionsId } from '../../storage/lives/companions.js'
import type { Table } from '../../storage/lives/table.js'
import type { VersionRow } from '../../storage/lives/versions.js'
import type { Inventory } from './inventory.js'
import type { Tally } from './tally.js'

export type Rows = Table<VersionRow>

export const rowsOf = (storage: StorageWithTools, docId: string): Promise<Rows> =>
  storage.withVersions(docId, (versions) => versions.rows())

export const changeRows = <T>(
  storage: StorageWithTools,
  docId: string,
  change: (rows: Rows) => T,
): Promise<T> => storage.withVersions(docId, (versions) => versions.change(change))

/** The versions that a user is shown. */
export const finished = (rows: Rows): Rows => new Map([...rows].filter(([, { isReady }]) => isReady))

export async function checkedRows(from: Inventory, docId: string): Promise<Rows> {
  await from.check(versionsId(docId))
  return rowsOf(from.storage, docId)
}

/** The ids of the versions that have content, whether or not they have a row. */
export function contentsOf(inventory: Inventory, docId: string): string[] {
  const prefix = versionId(docId, '')
  return inventory.partsOf(docId).flatMap((id) => (id.startsWith(prefix) ? id.slice(prefix.length) : []))
}

/**
 * Adds versions as a server does, so that a stop at any point leaves no content without a row, and lists
 * none without content. `put` stores one's content, or gives false if it has none any more.
 */
export async function addVersions(
  to: StorageWithTools,
  docId: string,
  added: Rows,
  put: (id: string) => Promise<boolean>,
  tally: Tally,
): Promise<void> {
  if (added.size === 0) return
  await changeRows(to, docId, (rows) => {
    for (const [id, row] of added) if (!rows.has(id)) rows.set(id, { ...row, isReady: false })
  })
  const stored = new Set<string>()
  for (const id of added.keys()) if (await put(id).catch(tally.fail)) stored.add(id)
  const unwanted = await changeRows(to, docId, (rows) => {
    for (const [id, row] of added) if (stored.has(id) && rows.has(id)) rows.set(id, row)
    return [...added.keys()].filter((id) => !rows.get(id)?.isReady)
  })
  await dropVersions(to, docId, unwanted)
  tally.versions += stored.size
}

export async function dropVersions(storage: StorageWithTools, docId: string, ids: string[]): Promise<void> {
  if (ids.length === 0) return
  await storage.withVersions(docId, async (versions) => {
    for (const id of ids) await versions.erase(id)
    await versions.change((rows) => ids.map((id) => rows.delete(id)))
  })
}
