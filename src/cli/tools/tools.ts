// The commands that work on a store. Each goes on past a bad document, and gives false if it met one.
import { existsSync } from 'node:fs'
import { dirname } from 'node:path'
import type { StorageWithTools } from '../../storage/index.js'
import { makeFolder, writeAtomically } from '../../storage/stores/folder/disk.js'
import type { Arguments } from '../arguments.js'
import { count, quote, refusal, say } from '../output.js'
import type { Settings } from '../settings.js'
import { withStore } from '../store.js'
import { path as toPath } from '../values.js'
import { backup } from './backup/backup.js'
import { inventoryOf, type Inventory } from './backup/manifest.js'
import { restore } from './backup/restore.js'
import { importAll } from './import/import.js'
import { makeEmptyFolder } from './paths.js'
import { choose, forEach, notStored } from './progress.js'
import { writeUpdateFile } from './update-files.js'

export async function runTool(args: Arguments, settings: Settings): Promise<boolean> {
  const { command, operands, flags } = args
  if (command === 'restore') return restore(args, settings)
  const address = settings.store
  if (!address) throw refusal(`${command} needs a store. Give --persistence <store>, or set YPERSISTENCE.`)
  if (command === 'import') return importAll(args, address)
  if (command === 'backup') return backup(operands[0], address)

  // Even a repair looks first, since opening for writing would make a store of whatever is there.
  return withStore(address, { readOnly: true }, async (storage) => {
    if (command === 'list') return list(storage, flags.has('json'))
    const inventory = await inventoryOf(address, storage)
    if (flags.has('repair')) {
      return withStore(address, { readOnly: false }, (writable) =>
        verify(writable, inventory, operands, true),
      )
    }
    if (command === 'verify') return verify(storage, inventory, operands, false)
    const [docId] = operands
    const out = flags.get('out')
    if (docId === undefined) return exportAll(storage, inventory, out)
    for (const id of choose(inventory.ids, [docId])) await inventory.check(id)
    return exportOne(storage, docId, out)
  })
}

async function list(storage: StorageWithTools, asJson: boolean): Promise<boolean> {
  const ids = await storage.list()
  if (!asJson) {
    // One id is always one line, and cannot steer the terminal.
    for (const docId of ids) say(/^$|^["\s]|\s$|\p{Cc}/u.test(docId) ? quote(docId) : docId)
    return true
  }
  const failures = await forEach('Listing', ids, async (docId) => {
    const stat = await storage.stat(docId)
    if (stat) say(JSON.stringify({ docId, sizeBytes: stat.sizeBytes, records: stat.records }))
  })
  return failures === 0
}

async function verify(
  storage: StorageWithTools,
  inventory: Inventory,
  chosen: string[],
  repair: boolean,
): Promise<boolean> {
  const ids = choose(inventory.ids, chosen)
  let faulty = 0
  const failures = await forEach('Verifying', ids, async (docId) => {
    const faults = await storage.verify(docId)
    if (faults.every(({ code }) => code === 'storage-torn')) {
      await inventory.check(docId)
      // It was never confirmed as stored, or a server is writing it at this moment.
      if (faults.length > 0) say(`${quote(docId)} ends in an unfinished write, which a server leaves out.`)
      if (faults.length === 0 || !repair) return
    }
    if (repair) {
      const { correctedBits, droppedBytes, keptAt } = await storage.repair(docId)
      const outcome = `corrected ${count(correctedBits, 'bit')}, dropped ${count(droppedBytes, 'byte')}`
      say(`Repaired ${quote(docId)}: ${outcome}. The original is kept in ${keptAt.join(' and ')}.`)
    } else for (const { message } of faults) say(message)
    faulty++
  })
  const totals = [`${ids.length - faulty - failures} sound`]
  if (faulty > 0) totals.push(`${faulty} ${repair ? 'repaired' : 'damaged (run verify --repair)'}`)
  if (failures > 0) totals.push(`${failures} failed`)
  say(`Verified ${count(ids.length, 'document')}: ${totals.join(', ')}.`)
  return failures === 0 && (repair || faulty === 0)
}

async function exportOne(storage: StorageWithTools, docId: string, out?: string): Promise<boolean> {
  const update = await storage.read(docId)
  if (!update) throw notStored(docId)
  if (out === undefined || out === '-') {
    if (process.stdout.isTTY) throw refusal('An update is binary. Give --out <file>, or redirect the output.')
    process.stdout.write(update)
    return true
  }
  const path = toPath(out, '--out')
  if (existsSync(path)) throw refusal(`${quote(path)} exists already. Give --out a new file.`)
  await makeFolder(dirname(path))
  await writeAtomically(path, update)
  say(`Exported ${quote(docId)} to ${quote(path)}.`)
  return true
}

async function exportAll(storage: StorageWithTools, inventory: Inventory, out?: string): Promise<boolean> {
  if (!out || out === '-') throw refusal('export needs a document id, or --out <folder> to write them all.')
  const path = toPath(out, '--out')
  await makeEmptyFolder(path)
  let written = 0
  const failures = await forEach('Exporting', inventory.ids, async (docId) => {
    await inventory.check(docId)
    const update = await storage.read(docId)
    if (!update) return
    await writeUpdateFile(path, docId, update)
    written++
  })
  say(`Exported ${count(written, 'document')} to ${quote(path)}${failures ? `; ${failures} failed` : ''}.`)
  return failures === 0
}
