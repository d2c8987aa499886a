// Measures fileStorage on editing traces from https://github.com/josephg/editing-traces.
// Usage: node --import tsx test/bench/storage.ts TRACE.json.gz...
import assert from 'node:assert/strict'
import { mkdtempSync, readFileSync, rmSync, statSync } from 'node:fs'
import { cpus, tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { gunzipSync } from 'node:zlib'
import * as Y from 'yjs'
import { createContext } from 'ysync-connector'
import { fileStorage } from 'ysync-connector/storage/file'
import { systemClock } from '../../src/base/clock.js'

const EDITS_PER_TURN = 100
const MISSED_EDITS = 100
const RUNS = 3

/** One update for each transaction. Each copy of the trace goes into a text of its own in one document. */
function updatesOf({ txns, numAgents = 1 }, copies: number) {
  const updates: Uint8Array[] = []
  const docs = Array.from({ length: numAgents }, (_, agent) => {
    const doc = Object.assign(new Y.Doc(), { clientID: 3_000_000_000 + agent })
    doc.on('update', (update, origin) => origin === 'typed' && updates.push(update))
    return doc
  })
  for (let copy = 0; copy < copies; copy++) {
    const first = updates.length
    const known = docs.map(() => new Set<number>())
    for (const [index, { agent = 0, parents = [], patches }] of txns.entries()) {
      const unseen = new Set<number>(parents.filter((parent) => !known[agent].has(parent)))
      for (const ancestor of unseen) {
        known[agent].add(ancestor)
        for (const parent of txns[ancestor].parents) if (!known[agent].has(parent)) unseen.add(parent)
      }
      for (const ancestor of [...unseen].sort((a, b) => a - b))
        Y.applyUpdate(docs[agent], updates[first + ancestor])
      const text = docs[agent].getText(`copy ${copy}`)
      docs[agent].transact(() => {
        for (const [position, deleteCount, inserted] of patches) {
          text.delete(position, deleteCount)
          text.insert(position, inserted)
        }
      }, 'typed')
      updates[first + index] ??= Uint8Array.of(0, 0)
      known[agent].add(index)
    }
    for (const [agent, doc] of docs.entries()) {
      for (const index of txns.keys())
        if (!known[agent].has(index)) Y.applyUpdate(doc, updates[first + index])
    }
  }
  return updates
}

/** The median of several runs, in wall and CPU milliseconds. */
async function timed(action: () => Promise<unknown>) {
  const runs = []
  for (let run = 0; run < RUNS; run++) {
    const [start, usage] = [performance.now(), process.cpuUsage()]
    await action()
    const { user, system } = process.cpuUsage(usage)
    runs.push({ wall: performance.now() - start, cpu: (user + system) / 1000 })
  }
  const median = (name) => Math.round(runs.map((run) => run[name]).sort((a, b) => a - b)[RUNS >> 1])
  return { wall: median('wall'), cpu: median('cpu') }
}

/** Counts the bytes that pass through a storage's store. */
function meter({ store }) {
  const bytes = { written: 0, read: 0 }
  const count = (method, total, sizeOf) => {
    const real = store[method].bind(store)
    store[method] = (...args) => {
      bytes[total] += sizeOf(args[method === 'replace' ? 2 : 1])
      return real(...args)
    }
  }
  for (const method of ['append', 'replace']) count(method, 'written', ({ length }) => length)
  count('read', 'read', (slices) => slices.reduce((sum, { length }) => sum + length, 0))
  return bytes
}

/** Drives the storage layer alone, as a room does, so that the time is none of Yjs's applying. */
async function write(storage, updates: Uint8Array[]) {
  await storage.delete('doc')
  const nothing = async () => undefined
  const host = { keepsHistory: () => false, firstContent: nothing, load: nothing, onStored: nothing }
  const stored = storage.open('doc', { ...host, clock: systemClock, onError: assert.ifError })
  await stored.read()
  for (const [index, update] of updates.entries()) {
    stored.write(update)
    if (index % EDITS_PER_TURN === 0) await (stored.congestion ?? nextTurn())
  }
  await stored.flush()
  return stored
}

async function measure(trace, copies: number, dir: string) {
  const updates = updatesOf(trace, copies)
  const storage = fileStorage(dir)
  const bytes = meter(storage)
  let stored
  const writing = await timed(async () => {
    bytes.written = 0
    stored = await write(storage, updates)
  })
  await stored.close()
  const { size } = statSync(join(dir, 'doc.ylog'))

  const loading = await timed(async () => {
    const ctx = createContext({ storage })
    const handle = ctx.open('doc')
    await handle.whenLoaded()
    assert.equal(handle.doc.getText(`copy ${copies - 1}`).toString(), trace.endContent)
    await ctx.close()
  })

  const peer = new Y.Doc()
  peer.transact(() => updates.slice(0, -MISSED_EDITS).forEach((update) => Y.applyUpdate(peer, update)))
  bytes.read = 0
  Y.applyUpdate(peer, await storage.diff('doc', Y.encodeStateVector(peer)))
  assert.equal(peer.getText(`copy ${copies - 1}`).toString(), trace.endContent)
  await storage.close()

  const kB = (count) => Math.round(count / 1000)
  return {
    edits: updates.length,
    'updates kB': kB(updates.reduce((sum, { length }) => sum + length, 0)),
    'written kB': kB(bytes.written),
    'on disk kB': kB(size),
    'write CPU ms': writing.cpu,
    'load ms': loading.wall,
    'load CPU ms': loading.cpu,
    'diff reads %': Math.round((1000 * bytes.read) / size) / 10,
  }
}

const paths = process.argv.slice(2)
if (paths.length === 0) {
  console.error('Usage: node --import tsx test/bench/storage.ts TRACE.json.gz...')
  process.exit(2)
}
const rows = {}
for (const path of paths) {
  const trace = JSON.parse(gunzipSync(readFileSync(path)).toString())
  for (const copies of [1, 10]) {
    const dir = mkdtempSync(join(tmpdir(), 'ysync-bench-'))
    try {
      rows[`${basename(path, '.json.gz')} x${copies}`] = await measure(trace, copies, dir)
    } finally {
      rmSync(dir, { recursive: true, force: true })
    }
  }
}
console.log(`Node ${process.version}, ${cpus().length} x ${cpus()[0].model}`)
console.table(rows)
