// The commands that work on a store. Each goes on past a bad document, and gives false if it met one.
import type { StorageWithTools } from '../../storage/index.js'
import type { Arguments } from '../arguments.js'
import { quote, refusal, say } from '../output.js'
import type { Settings } from '../settings.js'
import { withStore } from '../store.js'
import { backup } from './backup/backup.js'
import { restore } from './backup/restore.js'
import { deleteAll } from './delete.js'
import { exportAll, exportOne } from './export/export.js'
import { importAll } from './import/import.js'
import { inventoryOf } from './inventory.js'
import { forEach } from './progress.js'
import { verify } from './verify.js'

export async function runTool(args: Arguments, settings: Settings): Promise<boolean> {
  const { command, operands, flags } = args
  if (command === 'restore') return restore(args, settings)
  if (command === 'delete') return deleteAll(args, settings)
  const address = settings.store
  if (!address) throw refusal(`${command} needs a store. Give --persistence <store>, or set YPERSISTENCE.`)
  if (command === 'import') return importAll(args, address)
  if (command === 'backup') return backup(operands[0], address)

  // Even a repair looks first, since opening for writing would make a store of whatever is there.
  return withStore(address, { readOnly: true }, async (storage) => {
    if (command === 'list') return list(storage, flags.has('json'))
    const inventory = await inventoryOf(address, storage)
    if (flags.has('repair')) {
      return withStore(address, { readOnly: false }, (writable) => verify({ inventory, writable }, operands))
    }
    if (command === 'verify') return verify({ inventory }, operands)
    const [docId] = operands
    const out = flags.get('out')
    return docId === undefined ? exportAll(inventory, out) : exportOne(inventory, docId, out)
  })
}

async function list(storage: StorageWithTools, asJson: boolean): Promise<boolean> {
  const ids = await storage.list()
  if (!asJson) {
    // One id is always one line, and cannot steer the terminal.
    for (const docId of ids) say(/^$|^["\s]|\s$|\p{Cc}/u.test(docId) ? quote(docId) : docId)
    return true
  }
  const { failures } = await forEach('Listing', ids, async (docId) => {
    const stat = await storage.stat(docId)
    if (stat) say(JSON.stringify({ docId, sizeBytes: stat.sizeBytes, records: stat.records }))
  })
  return failures === 0
}
