import { SyncError } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'
import { isEmpty, type EncodedUpdate } from '../../updates/encoded.js'
import { readAll, type Folded } from '../../updates/jobs.js'
import { run } from '../../updates/pool/run.js'
import { damagedSnapshot } from '../../updates/rules.js'
import { nameOf } from '../format/damage.js'
import type { Source } from '../reading/chunk-reader.js'
import { readContents } from '../reading/contents.js'
import { Log } from '../writing/log.js'

async function foldStored(docId: string, updates: EncodedUpdate[], history: boolean): Promise<Folded> {
  const folded = await run('fold', updates, !history, false)
  if (folded.faults.some(({ isSnapshot }) => isSnapshot)) throw damagedSnapshot(docId)
  return folded
}

export async function read(source: Source): Promise<Uint8Array | undefined> {
  const { chunks, updates, history } = await readContents(source)
  if (chunks.length === 0) return undefined
  const { snapshot, waiting } = await foldStored(source.docId, updates, history)
  return isEmpty(waiting) ? snapshot.bytes : run('diff', [snapshot, { bytes: waiting }], new Map(), !history)
}

export async function add(source: Source, update: Uint8Array): Promise<void> {
  const { updates, history } = await readContents(source)
  await foldStored(source.docId, updates, history)
  const [, [fault]] = readAll([{ bytes: ArrayBuffer.isView(update) ? update : new Uint8Array() }])
  if (fault) {
    const message =
      `Nothing was added to ${nameOf(source.docId)}: the update cannot be applied (${fault.message}). ` +
      'Pass the bytes of a Yjs V1 update, such as Y.encodeStateAsUpdate gives.'
    throw new SyncError('invalid-update', message)
  }
  await new Log(source, ignore).append([update], history)
}

export async function compact(source: Source): Promise<void> {
  // Nobody is listening for what gets set aside, so the caller hears of it once the work is done.
  const reports: SyncError[] = []
  await new Log(source, (error) => reports.push(error)).compact(
    () => true,
    false,
    (task) => task(),
  )
  if (reports[0]) throw reports[0]
}
