// The commands that work on a store. Each goes on past a bad document, and gives false if it met one.
import { existsSync, readdirSync, statSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { makeFolder, writeAtomically } from '../../storage/stores/folder/disk.js'
import type { StorageWithTools } from '../../storage/tools/tools.js'
import type { Arguments } from '../arguments.js'
import { importAll } from './import/import.js'
import { count, quote, refusal, say, warn } from '../output.js'
import { withProgress } from './progress.js'
import { nameOfStore, openStore } from '../store.js'
import { writeUpdateFile } from './update-files.js'
import type { StoreAddress } from '../values.js'

export async function runTool(args: Arguments, address: StoreAddress | undefined): Promise<boolean> {
  const { command, operands, flags } = args
  if (!address) throw refusal(`${command} needs a store. Give --persistence <store>, or set YPERSISTENCE.`)
  if (command === 'import') return importAll(operands, flags.get('doc'), address)
  if (address.kind !== 'postgres' && !existsSync(address.path)) {
    throw refusal(`Cannot find ${nameOfStore(address)}. Check --persistence or YPERSISTENCE.`)
  }
  const store = await openStore(address)
  const { storage } = store
  try {
    if (command === 'list') return await list(storage, flags.has('json'))
    if (command === 'verify') return await verify(storage, operands, flags.has('repair'))
    const [docId] = operands
    const out = flags.get('out')
    return await (docId === undefined ? exportAll(storage, out) : exportOne(storage, docId, out))
  } finally {
    await store.close()
  }
}

const notStored = (docId: string): Error =>
  refusal(`No document ${quote(docId)} is stored. The list command prints the ids.`)

/** Gives how many documents `work` threw for. */
async function forEach(verb: string, ids: string[], work: (docId: string) => Promise<void>): Promise<number> {
  let failures = 0
  for await (const docId of withProgress(verb, ids)) {
    await work(docId).catch((error: unknown) => {
      failures++
      warn(error)
    })
  }
  return failures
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

async function verify(storage: StorageWithTools, chosen: string[], repair: boolean): Promise<boolean> {
  const stored = await storage.list()
  const unknown = chosen.find((docId) => !stored.includes(docId))
  if (unknown !== undefined) throw notStored(unknown)
  const ids = chosen.length > 0 ? chosen : stored
  let faulty = 0
  const failures = await forEach('Verifying', ids, async (docId) => {
    const faults = await storage.verify(docId)
    if (faults.length === 0) return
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
  const path = resolve(out)
  if (existsSync(path)) throw refusal(`${quote(path)} exists already. Give --out a new file.`)
  await makeFolder(dirname(path))
  await writeAtomically(path, update)
  say(`Exported ${quote(docId)} to ${quote(path)}.`)
  return true
}

async function exportAll(storage: StorageWithTools, out?: string): Promise<boolean> {
  if (!out || out === '-') throw refusal('export needs a document id, or --out <folder> to write them all.')
  const path = resolve(out)
  if (existsSync(path) && (!statSync(path).isDirectory() || readdirSync(path).length > 0)) {
    throw refusal(`${quote(path)} exists already. Give --out a new or empty folder.`)
  }
  await makeFolder(path)
  let written = 0
  const failures = await forEach('Exporting', await storage.list(), async (docId) => {
    const update = await storage.read(docId)
    if (!update) return
    await writeUpdateFile(path, docId, update)
    written++
  })
  say(`Exported ${count(written, 'document')} to ${quote(path)}${failures ? `; ${failures} failed` : ''}.`)
  return failures === 0
}
