// Beside a document's update file lies a folder with an update for each version, and a list of them.
import { existsSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { NEXT } from '../../../storage/lives/versions.js'
import { writeAtomically } from '../../../storage/stores/folder/disk.js'
import { explain, quote, refusal } from '../../output.js'
import { decodeText } from '../../text.js'
import type { Rows } from '../versions.js'
import { UPDATE_EXTENSION } from './update-files.js'

/** As `server.versions.list` gives it, in JSON. */
interface Listed {
  id: string
  time: string
  name?: string | undefined
  editors: unknown[]
}

const listIn = (folder: string): string => join(folder, 'versions.json')

export const versionsFolderOf = (updateFile: string): string => `${updateFile}.versions`
export const versionFile = (folder: string, id: string): string => join(folder, id + UPDATE_EXTENSION)
export const isVersionsFolder = (path: string): boolean =>
  /\.versions[\\/]*$/.test(path) && existsSync(listIn(path))

export async function writeVersionList(folder: string, rows: Rows): Promise<void> {
  const list = [...rows]
    .sort(([, a], [, b]) => b.time - a.time)
    .map(([id, { time, name, editors }]): Listed => {
      const identities = editors.map((json): unknown => JSON.parse(json))
      return { id, time: new Date(time).toISOString(), name, editors: identities }
    })
  await writeAtomically(listIn(folder), Buffer.from(`${JSON.stringify(list, null, 2)}\n`))
}

export async function readVersionList(folder: string): Promise<Rows> {
  const file = listIn(folder)
  try {
    const text = decodeText(await readFile(file))
    if (text === undefined) throw refusal('it is not text; save it as UTF-8')
    const given: unknown = JSON.parse(text)
    // The HTTP API gives the list in an object.
    const entries = (given as { versions?: unknown } | null)?.versions ?? given
    if (!Array.isArray(entries)) throw refusal('it must be a list of versions')
    const list = entries.map(toListed)
    return new Map(
      list.map(({ id, time, name, editors }, index) => {
        // The fraction keeps the order of versions made in one millisecond.
        const row = {
          time: Date.parse(time) + 0.5 / (index + 1),
          editors: editors.map((each) => JSON.stringify(each)),
        }
        return [id, { ...row, ...(name !== undefined && { name }), isReady: true }]
      }),
    )
  } catch (error) {
    throw refusal(`Cannot read ${quote(file)}: ${explain(error)}.`)
  }
}

function toListed(entry: unknown, index: number): Listed {
  const { id, time, name, editors, ...others } = (entry ?? {}) as Record<string, unknown>
  const [other] = Object.keys(others)
  const fault = (rule: string): Error => refusal(`in entry ${index + 1}, ${rule}`)
  if (other !== undefined) throw fault(`${quote(other)} is none of id, time, name and editors`)
  if (typeof id !== 'string' || !/^\w{1,64}$/.test(id) || id === NEXT)
    throw fault('id must be letters and digits')
  if (!isTime(time)) throw fault('time must be a real one with a zone, such as "2026-03-02T09:14:07Z"')
  if (name != null && typeof name !== 'string') throw fault('name must be text')
  if (!Array.isArray(editors)) throw fault('editors must be a list')
  return { id, time, name: name ?? undefined, editors }
}

/** `Date.parse` would guess at a zone, and take 30 February for a day in March. */
function isTime(time: unknown): time is string {
  const day = typeof time === 'string' && /^(\d{4}-\d\d-\d\d)[T ][\d:.]+(Z|[+-]\d\d:\d\d)$/i.exec(time)?.[1]
  return !!day && !Number.isNaN(Date.parse(time)) && new Date(day).toJSON().startsWith(day)
}
