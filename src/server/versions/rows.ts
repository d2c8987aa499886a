// Changes to a document's table of versions. Each may be repeated, when another server comes first.
import { SyncError } from '../../base/errors.js'
import type { Table } from '../../storage/lives/table.js'
import { NEXT, type VersionRow } from '../../storage/lives/versions.js'

export type Rows = Table<VersionRow>

/** When someone edited first and last. The key is their identity as JSON, or `''` if they have none. */
export type Edits = Map<string, { first: number; last: number }>

const MAX_NAMED = 1000
/** After this, a server that was writing a version is taken to have crashed. */
const ABANDONED_MS = 60 * 60 * 1000

/** Oldest first, with those that are still being written. */
export const inOrder = (rows: Rows): [string, VersionRow][] =>
  [...rows].filter(([id]) => id !== NEXT).sort(([, a], [, b]) => a.time - b.time)

function addEditors(rows: Rows, id: string, editors: readonly string[], time: number): void {
  const row = rows.get(id) ?? { time, editors: [] }
  const all = [...new Set([...row.editors, ...editors])].filter(Boolean)
  rows.set(id, { ...row, editors: all, time: id === NEXT ? Math.min(time, row.time) : row.time })
}

/** Another server may have made a version since these edits, which then belong to it. */
export function credit(rows: Rows, edits: Edits): void {
  const versions = inOrder(rows)
  for (const [editor, { first, last }] of edits) {
    for (const at of [first, last])
      addEditors(rows, versions.find(([, { time }]) => Math.floor(time) > at)?.[0] ?? NEXT, [editor], at)
  }
}

/** Takes that back, for edits that turn out to be of an earlier life. */
export function discredit(rows: Rows, edits: Edits): void {
  for (const [id, row] of rows)
    rows.set(id, { ...row, editors: row.editors.filter((each) => !edits.has(each)) })
  if (!rows.get(NEXT)?.editors.length) rows.delete(NEXT)
}

/** Makes a version of what has happened since the last. */
export function claim(rows: Rows, id: string, now: number, name: string | undefined): void {
  if (name !== undefined && [...rows.values()].filter((row) => row.name !== undefined).length >= MAX_NAMED) {
    throw new SyncError('limit-exceeded', `A document can have ${MAX_NAMED} named versions; remove some`)
  }
  // The fraction keeps the order of versions made in one millisecond.
  const time = Math.max(now, (inOrder(rows).at(-1)?.[1].time ?? 0) + 0.001)
  rows.set(id, { time, editors: rows.get(NEXT)?.editors ?? [], ...(name !== undefined && { name }) })
  rows.delete(NEXT)
}

/** The versions that have to go for `keep` unnamed ones to be left. */
export function expired(rows: Rows, keep: number, now: number): string[] {
  const isAbandoned = ({ isReady, time }: VersionRow): boolean => !isReady && now - time > ABANDONED_MS
  const all = inOrder(rows)
  const unnamed = all.filter(([, row]) => row.name === undefined && !isAbandoned(row))
  const surplus = unnamed.slice(0, Math.max(0, unnamed.length - keep)).filter(([, row]) => row.isReady)
  return [...surplus, ...all.filter(([, row]) => isAbandoned(row))].map(([id]) => id)
}

/** Its editors pass to the version after it, which now follows the one before. */
export function drop(rows: Rows, id: string): void {
  const row = rows.get(id)
  if (!row) return
  const all = inOrder(rows)
  const after = all[all.findIndex(([each]) => each === id) + 1]?.[0] ?? NEXT
  addEditors(rows, after, row.editors, Date.now())
  rows.delete(id)
}
