// Beside a document's update file lies a folder with an update for each version, and a list of them.
import { existsSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { NEXT } from '../../../storage/lives/versions.js'
import { writeAtomically } from '../../../storage/stores/folder/disk.js'
import { explain, quote, refusal } from '../../output.js'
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
    const list: unknown = JSON.parse((await readFile(file, 'utf8')).trim())
    if (!Array.isArray(list) || !list.every(isListed)) {
      throw refusal('it must list versions, each with an id of letters and digits, a time and editors')
    }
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

function isListed(entry: unknown): entry is Listed {
  const { id, time, name = '', editors } = (entry ?? {}) as Record<string, unknown>
  const isId = typeof id === 'string' && /^\w{1,64}$/.test(id) && id !== NEXT
  const isTime = typeof time === 'string' && !Number.isNaN(Date.parse(time))
  return isId && isTime && typeof name === 'string' && Array.isArray(editors)
}
