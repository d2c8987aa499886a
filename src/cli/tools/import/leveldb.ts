import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import type * as level from 'classic-level'
import * as decoding from 'lib0/decoding'
import { decodeDocId } from '../../../server/access/doc-id.js'
import { loadOptional } from '../../optional.js'
import { explain, quote, refusal, warn } from '../../output.js'
import { scratchCopy } from '../../scratch.js'
import type { Source } from './source.js'

const DATA_FILE = /^(CURRENT|MANIFEST-\d+|\d+\.(ldb|sst|log))$/
const STRING_PART = 0

type Database = level.ClassicLevel<Uint8Array, Uint8Array>

/** The first and the last key of one document's updates. */
interface Range {
  gte: Uint8Array
  lte: Uint8Array
}

export async function openLevelDb(path: string, fileNames: string[]): Promise<Source> {
  const { ClassicLevel } = (await loadOptional('classic-level@3', 'Reading LevelDB')) as typeof level
  const files = fileNames.filter((name) => DATA_FILE.test(name)).map((name) => join(path, name))
  const copy = await scratchCopy(path, files)
  const db: Database = new ClassicLevel(copy, {
    keyEncoding: 'view',
    valueEncoding: 'view',
    createIfMissing: false,
  })
  const rangesById = new Map<string, Range[]>()
  try {
    await db.open()
    for (const [name, range] of await findUpdates(db)) {
      // y-websocket's server kept a room's name as it stood in the URL.
      const docId = decodeDocId(name)
      const others = rangesById.get(docId) ?? []
      if (others.length > 0) warn(`${quote(name)} is another spelling of ${quote(docId)}; they are merged.`)
      rangesById.set(docId, [...others, range])
    }
  } catch (error) {
    await db.close()
    const cause = explain((error as Error).cause ?? error)
    throw refusal(`Cannot read ${quote(path)}: ${cause}. Give a whole folder that y-leveldb wrote.`)
  }
  const documents = [...rangesById].map(([docId, ranges]) => ({
    docId,
    read: async () => (await Promise.all(ranges.map((range) => db.values(range).all()))).flat(),
  }))
  // LevelDB skips a damaged part of its log, and says so only here.
  const isDamaged = /dropping \d+ bytes/.test(await readFile(join(copy, 'LOG'), 'utf8'))
  const fault = isDamaged
    ? `${quote(path)} has a damaged log, so its latest edits may be missing.`
    : undefined
  return { documents, fault, close: () => db.close() }
}

/** Reads every key, because y-leveldb's own list of documents can be out of date. */
async function findUpdates(db: Database): Promise<Map<string, Range>> {
  const ranges = new Map<string, Range>()
  for await (const key of db.keys()) {
    const [version, name = '', kind] = stringsOf(key)
    if (version !== 'v1' && version !== 'v1_sv') throw new Error("it has keys that are not y-leveldb's")
    if (kind === 'update') ranges.set(name, { gte: ranges.get(name)?.gte ?? key, lte: key })
  }
  return ranges
}

/** An update's key is "v1", the name, "update" and a number, each after a byte that tells its type. */
function stringsOf(key: Uint8Array): string[] {
  const decoder = decoding.createDecoder(key)
  const strings: string[] = []
  while (decoding.readUint8(decoder) === STRING_PART) strings.push(decoding.readVarString(decoder))
  return strings
}
