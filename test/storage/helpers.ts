import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import * as Y from 'yjs'
import { createStorage, memoryStorage, type RecordStore } from 'ysync-connector/storage'
import { fileStorage } from 'ysync-connector/storage/file'
import { systemClock } from '../../src/base/clock.js'
import { replay } from '../../src/updates/replay.js'

export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'ysync-'))
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }))
  return dir
}

export function tempFileStorage(dir = tempDir(), options?) {
  const storage = fileStorage(dir, options)
  onTestFinished(() => storage.close())
  return storage
}

/** Storage on a store with some methods replaced. `change` gets the store as it was. */
export function altered(change: (inner: RecordStore) => Partial<RecordStore>, inner = memoryStorage().store) {
  const methods = ['list', 'chunks', 'read', 'append', 'create', 'replace', 'keepAside', 'delete', 'close']
  const bound = Object.fromEntries(methods.map((name) => [name, inner[name]?.bind(inner)]))
  return createStorage({ ...bound, ...change(inner) } as RecordStore)
}

/** Opens a document as a room would, and collects what the room would be told. */
export function openStored(storage, docId = 'doc', host = {}) {
  const errors = []
  const stored = storage.open(docId, {
    clock: systemClock,
    keepsHistory: () => false,
    firstContent: async () => undefined,
    stateVector: () => Uint8Array.of(0),
    load: async () => {},
    onError: (error) => errors.push(error),
    onStored() {},
    ...host,
  })
  return { stored, errors }
}

/** A writer whose methods give the update that they made. */
export function author(clientID = 1, options = {}) {
  const doc = new Y.Doc(options)
  doc.clientID = clientID
  const text = doc.getText('body')
  const change = (action: () => void): Uint8Array => {
    let made
    doc.once('update', (update) => (made = update))
    doc.transact(action)
    return made
  }
  return {
    doc,
    text,
    change,
    type: (words, at = text.length) => change(() => text.insert(at, words)),
    erase: (at, length) => change(() => text.delete(at, length)),
  }
}

export const textOf = (updates) => replay(updates, true).doc.getText('body').toString()
export const storedText = async (storage, docId = 'doc') => textOf([{ bytes: await storage.read(docId) }])

/** An update that decodes, and throws when it is applied after `base`. Found by flipping bits. */
export function poison() {
  const writer = author(9)
  const base = writer.type('base')
  const update = writer.type('tail', 2)
  for (let bit = 0; bit < update.length * 8; bit++) {
    const bad = update.slice()
    bad[bit >> 3] ^= 1 << (bit & 7)
    try {
      Y.decodeUpdate(bad)
    } catch {
      continue
    }
    if (replay([{ bytes: base }, { bytes: bad }], true).failures.length > 0) return { base, bad }
  }
  throw new Error('No flipped bit gave such an update')
}

export function seeded(seed: number) {
  return () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32
}

/** Storage whose document 'doc' is exactly these chunks, and a view of what it keeps aside. */
export async function storageHolding(...chunks: Uint8Array[]) {
  const aside: Uint8Array[] = []
  const storage = altered(() => ({ keepAside: async (_, bytes) => `place ${aside.push(bytes.slice())}` }))
  for (const bytes of chunks) await storage.store.append('doc', new Uint8Array(bytes))
  return { storage, aside }
}

/** A clock that moves only when told to. */
export function manualClock() {
  let time = 0
  const timers = new Set<{ at: number; action: () => void }>()
  return {
    timers,
    now: () => time,
    random: () => 0,
    after(ms, action) {
      const timer = { at: time + ms, action }
      timers.add(timer)
      return () => void timers.delete(timer)
    },
    advance(ms) {
      time += ms
      for (const timer of [...timers]) if (timer.at <= time && timers.delete(timer)) timer.action()
    },
  }
}

/** Storage whose calls of one method can be held up or made to fail, and are counted. */
export function controlled(method: keyof RecordStore, inner?: RecordStore) {
  const control = { calls: 0, held: [], holding: false, failing: false, release }
  function release() {
    control.holding = false
    for (const resume of control.held.splice(0)) resume()
  }
  const storage = altered(
    (store) => ({
      async [method](...args) {
        control.calls++
        if (control.holding) await new Promise((resume) => control.held.push(resume))
        if (control.failing) throw new Error('disk on fire')
        return store[method](...args)
      },
    }),
    inner,
  )
  return { storage, control }
}

/** Whether a promise has settled once all work that is ready has run. */
export const hasSettled = (promise: Promise<unknown>) =>
  Promise.race([
    Promise.allSettled([promise]).then(() => true),
    new Promise((done) => setImmediate(done, false)),
  ])
