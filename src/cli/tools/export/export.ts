import { existsSync } from 'node:fs'
import { dirname } from 'node:path'
import { versionId } from '../../../storage/lives/companions.js'
import { makeFolder, writeAtomically } from '../../../storage/stores/folder/disk.js'
import { count, quote, refusal, say, warn } from '../../output.js'
import { path as toPath } from '../../values.js'
import type { Inventory } from '../inventory.js'
import { makeEmptyFolder } from '../paths.js'
import { choose, forEach, notStored } from '../progress.js'
import { Tally } from '../tally.js'
import { checkedRows, contentsOf, finished, type Rows } from '../versions.js'
import { writeUpdateFile } from './update-files.js'
import { versionFile, versionsFolderOf, writeVersionList } from './version-files.js'

export async function exportOne(from: Inventory, docId: string, out?: string): Promise<boolean> {
  for (const id of choose(from.ids, [docId])) await from.check(id)
  const update = await from.storage.read(docId)
  if (!update) throw notStored(docId)
  if (out === undefined || out === '-') {
    if (process.stdout.isTTY) throw refusal('An update is binary. Give --out <file>, or redirect the output.')
    process.stdout.write(update)
    const { length } = contentsOf(from, docId)
    if (length > 0)
      warn(`${quote(docId)} also has ${count(length, 'version')}, which only --out <file> writes.`)
    return true
  }
  const path = toPath(out, '--out')
  // Versions that were left there would be imported as this document's.
  const taken = [path, versionsFolderOf(path)].find((each) => existsSync(each))
  if (taken) throw refusal(`${quote(taken)} exists already. Give --out a new file.`)
  await makeFolder(dirname(path))
  await writeAtomically(path, update)
  const tally = new Tally()
  await exportVersions(from, docId, path, tally).catch(tally.fail)
  const { versions } = tally
  const rest = versions > 0 ? `, and ${count(versions, 'version')} to ${quote(versionsFolderOf(path))}` : ''
  say(`Exported ${quote(docId)} to ${quote(path)}${rest}${tally.failed}.`)
  return tally.failures === 0
}

export async function exportAll(from: Inventory, out?: string): Promise<boolean> {
  if (!out || out === '-') throw refusal('export needs a document id, or --out <folder> to write them all.')
  const path = toPath(out, '--out')
  await makeEmptyFolder(path)
  const { done, failed, failures } = await forEach('Exporting', from.ids, async (docId, tally) => {
    await from.check(docId)
    const update = await from.storage.read(docId)
    if (!update) return
    const file = await writeUpdateFile(path, docId, update)
    tally.documents++
    await exportVersions(from, docId, file, tally)
  })
  say(`Exported ${done} to ${quote(path)}${failed}.`)
  return failures === 0
}

async function exportVersions(from: Inventory, docId: string, file: string, tally: Tally): Promise<void> {
  const folder = versionsFolderOf(file)
  const read = async (storedId: string): Promise<Uint8Array | undefined> => {
    await from.check(storedId)
    return (await from.storage.isStored(storedId)) ? from.storage.read(storedId) : undefined
  }
  const written: Rows = new Map()
  for (const [id, row] of finished(await checkedRows(from, docId))) {
    const update = await read(versionId(docId, id)).catch(tally.fail)
    if (!update) continue
    await makeFolder(folder)
    await writeAtomically(versionFile(folder, id), update)
    written.set(id, row)
  }
  if (written.size > 0) await writeVersionList(folder, written)
  tally.versions += written.size
}
