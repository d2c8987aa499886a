import { setTimeout } from 'node:timers/promises'
import type { StorageWithTools } from '../../storage/index.js'
import { livesId, versionId, versionsId } from '../../storage/lives/companions.js'
import { count, quote, say } from '../output.js'
import { nameOfPart, type Inventory } from './inventory.js'
import { choose, forEach } from './progress.js'
import { changeRows, contentsOf, dropVersions, finished, rowsOf } from './versions.js'

/** A server removes a version's content first, and its row well within this time. */
const REMOVAL_MS = 1000

interface Check {
  inventory: Inventory
  /** The same store, opened for writing, if it is to be repaired. */
  writable?: StorageWithTools | undefined
}

/** Checks documents with their companions. A fault in any of those counts as its document's. */
export async function verify(check: Check, chosen: string[]): Promise<boolean> {
  const { inventory, writable } = check
  const documents = new Set(inventory.ids)
  const ids = choose(inventory.owners, chosen)
  let faulty = 0
  const { done, failures } = await forEach('Verifying', ids, async (docId, tally) => {
    const parts = inventory.partsOf(docId)
    tally[documents.has(docId) || !parts.includes(livesId(docId)) ? 'documents' : 'deletions']++
    tally.versions += contentsOf(inventory, docId).length
    const bad: string[] = []
    for (const id of parts) if (!(await verifyPart(check, id))) bad.push(id)
    const canReadRows = writable ?? !bad.includes(versionsId(docId))
    const isListSound = !canReadRows || (await verifyList(check, docId))
    if (bad.length > 0 || !isListSound) faulty++
  })
  const totals = [`${ids.length - faulty - failures} sound`]
  if (faulty > 0) totals.push(`${faulty} ${writable ? 'repaired' : 'damaged (run verify --repair)'}`)
  if (failures > 0) totals.push(`${failures} failed`)
  say(`Verified ${done}: ${totals.join(', ')}.`)
  return failures === 0 && (!!writable || faulty === 0)
}

/** Gives whether it was sound. */
async function verifyPart({ inventory, writable }: Check, storedId: string): Promise<boolean> {
  const name = nameOfPart(storedId)
  const faults = await (writable ?? inventory.storage).verify(storedId)
  if (faults.every(({ code }) => code === 'storage-torn')) {
    await inventory.check(storedId)
    // It was never confirmed as stored, or a server is writing it at this moment.
    if (faults.length > 0) say(`${name} ends in an unfinished write, which a server leaves out.`)
    if (faults.length === 0 || !writable) return true
  }
  if (writable) {
    const { correctedBits, droppedBytes, keptAt } = await writable.repair(storedId)
    const outcome = `corrected ${count(correctedBits, 'bit')}, dropped ${count(droppedBytes, 'byte')}`
    say(`Repaired ${name}: ${outcome}. The original is kept in ${keptAt.join(' and ')}.`)
  } else for (const { message } of faults) say(message)
  return false
}

/** Gives whether the list of versions and their contents agreed. */
async function verifyList({ inventory, writable }: Check, docId: string): Promise<boolean> {
  const storage = writable ?? inventory.storage
  const contents = contentsOf(inventory, docId)
  if (contents.length === 0 && !inventory.partsOf(docId).includes(versionsId(docId))) return true
  const hasContent = (id: string): Promise<boolean> => storage.isStored(versionId(docId, id))
  const rows = await rowsOf(storage, docId)
  const unlisted: string[] = []
  for (const id of contents) if (!rows.has(id) && (await hasContent(id))) unlisted.push(id)
  let lost: string[] = []
  for (const id of finished(rows).keys()) if (!(await hasContent(id))) lost.push(id)
  if (lost.length > 0) {
    const later = await setTimeout(REMOVAL_MS).then(() => rowsOf(storage, docId))
    lost = lost.filter((id) => later.has(id))
  }
  if (writable) {
    await dropVersions(writable, docId, lost)
    // With a name it is kept until someone removes it, and with a row it goes when its document does.
    const row = { time: Date.now(), name: 'Recovered', editors: [], isReady: true }
    await changeRows(writable, docId, (table) => unlisted.map((id) => table.set(id, row)))
  }
  const report = (id: string, fault: string, remedy: string): void =>
    say(`Version ${id} of document ${quote(docId)} ${fault}.${writable ? ` ${remedy}.` : ''}`)
  for (const id of lost) report(id, 'has lost its content', 'It is no longer listed')
  for (const id of unlisted) report(id, 'is missing from the list', 'It is now listed as "Recovered"')
  return lost.length + unlisted.length === 0
}
