// Copies a document from one store to another, with its versions and the record of its earlier lives.
import * as Y from 'yjs'
import { SyncError } from '../../base/errors.js'
import type { StorageWithTools } from '../../storage/index.js'
import { livesId, versionId, versionsId } from '../../storage/lives/companions.js'
import { NEXT } from '../../storage/lives/versions.js'
import { explain, quote, refusal } from '../output.js'
import type { Inventory } from './inventory.js'
import type { Tally } from './tally.js'
import { addVersions, changeRows, contentsOf, dropVersions, finished, rowsOf } from './versions.js'

export interface Copy {
  from: Inventory
  to: StorageWithTools
  /** What `to` holds, if that is to be replaced and not merged with. */
  replaced?: Inventory | undefined
  /** Hears of a companion that was left out, which does not stop its document. */
  onLeftOut?: (storedId: string) => void
}

export async function copyDocument(copy: Copy, docId: string, tally: Tally): Promise<void> {
  const { from, to, replaced } = copy
  const { storage } = from
  await from.check(docId)
  // What a repair has to drop is kept aside.
  if (replaced) for (const table of [livesId(docId), versionsId(docId)]) await to.repair(table)
  const isDeleted = !(await storage.isStored(docId)) && (await storage.isStored(livesId(docId)))
  const isCopied = !isDeleted && (await copyContent(copy, docId))
  if (isCopied) tally.documents++
  // After the content, so that a reset in between cannot give a new life without the end of the old.
  await part(copy, livesId(docId), async () => {
    await copyEndings(copy, docId)
    if (isDeleted) tally.deletions++
  }).catch(tally.fail)
  if (!isDeleted)
    await part(copy, versionsId(docId), () => copyVersions(copy, docId, tally)).catch(tally.fail)
}

async function part<T>({ from, onLeftOut }: Copy, storedId: string, work: () => Promise<T>): Promise<T> {
  try {
    await from.check(storedId)
    return await work()
  } catch (error) {
    onLeftOut?.(storedId)
    throw error
  }
}

async function copyContent({ from: { storage: from }, to, replaced }: Copy, docId: string): Promise<boolean> {
  if (await areOtherLives(from, to, docId)) {
    if (!replaced) {
      throw refusal(
        `Cannot merge ${quote(docId)}: a reset or a delete lies between the two copies, so their content ` +
          'would be mixed. Restore it with --replace, or delete it first.',
      )
    }
    // Otherwise the clients of the life that is replaced would mix it in again.
    await to.end(docId, { code: 'document-reset', clients: [], next: await from.read(docId) })
  }
  return to.copyFrom(from, docId, { replace: !!replaced }).catch(async (error: unknown) => {
    if (!isDamage(error) || (await from.verify(docId)).length > 0) throw error
    throw refusal(`Cannot merge ${quote(docId)}: ${explain(error)} Or restore it with --replace.`)
  })
}

/** Whether the two copies have no client in common, and either store knows the other's life to be over. */
async function areOtherLives(a: StorageWithTools, b: StorageWithTools, docId: string): Promise<boolean> {
  try {
    const [endedInA, endedInB] = [await endedClients(a, docId), await endedClients(b, docId)]
    if (endedInA.size + endedInB.size === 0) return false
    const [inA, inB] = [await clientsOf(a, docId), await clientsOf(b, docId)]
    if (inA.length === 0 || inB.length === 0 || inA.some((client) => inB.includes(client))) return false
    return inA.some((client) => endedInB.has(client)) || inB.some((client) => endedInA.has(client))
  } catch (error) {
    // The step that copies it reports it.
    if (isDamage(error)) return false
    throw error
  }
}

/** Endings are only ever added, even by a replace. */
async function copyEndings({ from, to }: Copy, docId: string): Promise<void> {
  const ended = await endedClients(from.storage, docId)
  if (ended.size === 0) return
  const known = await endedClients(to, docId)
  if ([...ended].some((client) => !known.has(client))) await to.copyFrom(from.storage, livesId(docId))
}

async function copyVersions(copy: Copy, docId: string, tally: Tally): Promise<void> {
  const { from, to, replaced } = copy
  const rows = await rowsOf(from.storage, docId)
  const put = (storedId: string): Promise<boolean> =>
    part(copy, storedId, async () => {
      // A version never changes, so this can only mend the one that is there.
      return (await from.storage.isStored(storedId)) && to.copyFrom(from.storage, storedId, { replace: true })
    })
  if (replaced) {
    const present = new Set([...(await rowsOf(to, docId)).keys(), ...contentsOf(replaced, docId)])
    await dropVersions(
      to,
      docId,
      [...present].filter((id) => id === NEXT || !rows.has(id)),
    )
  }
  const next = rows.get(NEXT)
  // Those who edited since the last version. A store that has other versions has named them already.
  if (next) await changeRows(to, docId, (own) => (replaced ?? own.size === 0) && own.set(NEXT, next))
  await addVersions(to, docId, finished(rows), (id) => put(versionId(docId, id)), tally)
}

const endedClients = (storage: StorageWithTools, docId: string): Promise<Set<number>> =>
  storage.withVersions(docId, (versions) => versions.endedClients())

async function clientsOf(storage: StorageWithTools, docId: string): Promise<number[]> {
  const stat = await storage.stat(docId)
  return stat ? [...Y.decodeStateVector(stat.stateVector).keys()] : []
}

const isDamage = (error: unknown): boolean =>
  error instanceof SyncError && ['storage-damaged', 'storage-torn'].includes(error.code)
