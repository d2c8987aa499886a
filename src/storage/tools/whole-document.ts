import * as Y from 'yjs'
import { describe, SyncError } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'
import type { Source } from '../reading/chunk-reader.js'
import { readContents } from '../reading/contents.js'
import { nameOf } from '../format/damage.js'
import { Log } from '../writing/log.js'
import { replayStored } from '../writing/snapshot.js'

export async function read(source: Source): Promise<Uint8Array | undefined> {
  const { chunks, updates, history } = await readContents(source)
  return chunks.length > 0
    ? Y.encodeStateAsUpdate(replayStored(source.docId, updates, history).doc)
    : undefined
}

export async function add(source: Source, update: Uint8Array): Promise<void> {
  const { updates, history } = await readContents(source)
  // Some updates throw only when they are applied, and only to the document that they are meant for.
  const { failures } = replayStored(source.docId, [...updates, { bytes: update }], history)
  if (failures.length > 0 && failures.length > replayStored(source.docId, updates, history).failures.length) {
    const cause = failures.at(-1)
    const message =
      `Nothing was added to ${nameOf(source.docId)}: the update cannot be applied (${describe(cause)}). ` +
      'Pass the bytes of a Yjs V1 update, such as Y.encodeStateAsUpdate gives.'
    throw new SyncError('invalid-update', message, { cause })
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
