import 'fake-indexeddb/auto'
import { existsSync, readdirSync } from 'node:fs'
import { describe, expect, it, onTestFinished } from 'vitest'
import * as Y from 'yjs'
import { createContext, handleConnector, memoryPipe } from 'ysync-connector'
import { createStorage, memoryStorage } from 'ysync-connector/storage'
import { indexedDbStorage } from 'ysync-connector/storage/indexeddb'
import { altered, author, controlled, hasSettled, storedText, tempFileStorage } from './helpers.js'

function peer(options = {}) {
  const ctx = createContext(options)
  const events = { error: [], load: [], unload: [], stored: [] }
  for (const [name, list] of Object.entries(events)) ctx.on(name, (event) => list.push(event))
  onTestFinished(() => ctx.close().catch(() => {}))
  return { ctx, events }
}

function join(server, client = peer().ctx) {
  const [near, far] = memoryPipe()
  const handle = client.open('doc')
  const accepted = handleConnector(server, 'doc', far)
  const connection = handleConnector(client, 'doc', near)
  const leave = () => [connection, accepted].forEach((end) => end.close())
  return { text: handle.doc.getText('body'), connection, accepted, leave }
}

const template = { firstContent: ({ doc }) => doc.getText('body').insert(0, 'Template') }

describe('loading', () => {
  it('fails for one client with a retryable error, works for the next, and writes nothing blank', async () => {
    const { storage, control } = controlled('chunks')
    await storage.add('doc', author().type('kept'))
    const before = await storage.stat('doc')
    const { ctx, events } = peer({ storage, hooks: template })
    control.failing = true
    const first = join(ctx)
    await expect(first.connection.whenSynced()).rejects.toMatchObject({ retryable: true })
    expect(events.error[0].code).toBe('storage-failed')
    control.failing = false
    const second = join(ctx)
    await second.connection.whenSynced()
    expect(second.text.toString()).toBe('kept')
    await ctx.close()
    expect(await storage.stat('doc')).toEqual(before)
  })

  it('happens once while 30 clients join and some leave, and nobody is synced before it ends', async () => {
    const { storage, control } = controlled('read')
    await storage.add('doc', author().type('kept'))
    const { ctx } = peer({ storage })
    control.holding = true
    const clients = Array.from({ length: 30 }, () => join(ctx))
    await expect.poll(() => control.held.length).toBe(1)
    for (const client of clients.splice(0, 10)) client.leave()
    expect(await hasSettled(Promise.race(clients.map(({ connection }) => connection.whenSynced())))).toBe(
      false,
    )
    control.release()
    await Promise.all(clients.map(({ connection }) => connection.whenSynced()))
    expect(new Set(clients.map(({ text }) => text.toString()))).toEqual(new Set(['kept']))
    expect(control.calls).toBe(1)
  })

  it('from IndexedDB and from a server at once keeps both, and uploads offline edits', async () => {
    const local = indexedDbStorage('offline')
    const offline = peer({ storage: local }).ctx
    const handle = offline.open('doc')
    handle.doc.getText('body').insert(0, '[offline]')
    await handle.flush()
    await offline.close()
    const remote = memoryStorage()
    await remote.add('doc', author().type('[server]'))

    const app = peer({ storage: local }).ctx
    const { connection, text } = join(peer({ storage: remote }).ctx, app)
    await connection.whenSynced()
    expect(await connection.flush()).toBe('stored')
    await app.close()
    expect(text.toString()).toMatch(/^(\[offline]\[server]|\[server]\[offline])$/)
    for (const storage of [local, remote]) expect(await storedText(storage)).toBe(text.toString())
  })
})

describe('saving', () => {
  it("says 'stored', to a client or to local code, only once the write is done", async () => {
    const { storage, control } = controlled('append')
    const { ctx } = peer({ storage })
    const { connection, text } = join(ctx)
    const handle = ctx.open('doc')
    await connection.whenSynced()
    control.holding = true
    text.insert(0, 'a')
    const flushed = connection.flush()
    await expect.poll(() => control.held.length).toBe(1)
    expect(await hasSettled(Promise.race([flushed, handle.flush()]))).toBe(false)
    control.release()
    expect(await flushed).toBe('stored')
    await handle.flush()
  })

  it('never overlaps, nor is overtaken by a load, while edits, leaves and joins go on', async () => {
    let busy = 0
    let overlaps = 0
    const slow =
      (inner, name) =>
      async (...args) => {
        if (busy++ > 0) overlaps++
        for (let turn = 0; turn < 5; turn++) await new Promise(setImmediate)
        return inner[name](...args).finally(() => busy--)
      }
    const storage = altered((inner) =>
      Object.fromEntries(['chunks', 'read', 'append', 'replace'].map((name) => [name, slow(inner, name)])),
    )
    const { ctx, events } = peer({ storage })
    for (let round = 0; round < 40; round++) {
      const client = join(ctx)
      await client.connection.whenSynced()
      expect(client.text.length).toBe(round)
      const changed = new Promise((resolve) => ctx.once('change', resolve))
      client.text.insert(0, 'x')
      await changed
      client.leave()
      for (let turn = 0; turn < round % 20; turn++) await new Promise(setImmediate)
    }
    await ctx.close()
    expect(events.load.length).toBeGreaterThan(1)
    expect(overlaps).toBe(0)
    expect(await storedText(storage)).toHaveLength(40)
  })

  it('through failing writes tells nobody "stored", keeps the document, retries, then lets it go', async () => {
    const { storage, control } = controlled('append')
    const { ctx, events } = peer({ storage })
    const client = join(ctx)
    await client.connection.whenSynced()
    control.failing = true
    client.text.insert(0, 'kept')
    const flushed = client.connection.flush()
    await expect.poll(() => events.error.length).toBeGreaterThan(1)
    expect(events.error[0].code).toBe('storage-failed')
    expect(await hasSettled(flushed)).toBe(false)
    client.leave()
    const { calls } = control
    await expect.poll(() => control.calls).toBeGreaterThan(calls)
    expect([events.stored, events.unload]).toEqual([[], []])
    control.failing = false
    await expect.poll(() => events.unload.length).toBe(1)
    expect(await storedText(storage)).toBe('kept')
  })

  it('slows intake while the store is behind, and then takes everything', async () => {
    const { storage, control } = controlled('append')
    const { ctx } = peer({ storage })
    const { connection, text } = join(ctx)
    let taken = 0
    ctx.on('change', ({ update }) => (taken += update.length))
    await connection.whenSynced()
    control.holding = true
    for (let i = 0; i < 30; i++) {
      text.insert(0, 'x'.repeat(500_000))
      await new Promise((resolve) => setTimeout(resolve))
    }
    expect(taken).toBeGreaterThan(0)
    expect(taken).toBeLessThan(8_000_000)
    control.release()
    expect(await connection.flush()).toBe('stored')
    expect(await storedText(storage)).toHaveLength(15_000_000)
  })

  it.each([false, true])(
    'at shutdown finishes only when stored, or fails loudly (failing: %s)',
    async (failing) => {
      const { storage, control } = controlled('append')
      const { ctx } = peer({ storage })
      Object.assign(control, { holding: true, failing })
      ctx.open('doc').doc.getText('body').insert(0, 'last')
      const closing = ctx.close()
      expect(await hasSettled(closing)).toBe(false)
      control.release()
      if (failing) await expect(closing).rejects.toMatchObject({ code: 'storage-failed' })
      else expect(await closing.then(() => storedText(storage))).toBe('last')
    },
  )

  it('keeps an update that waits for another, through a restart', async () => {
    const storage = memoryStorage()
    const writer = author()
    const [first, second] = [writer.type('a'), writer.type('b')]
    const { ctx } = peer({ storage })
    const client = peer().ctx
    const doc = new Y.Doc()
    Y.applyUpdate(doc, second)
    client.open('doc', { doc })
    const { connection } = join(ctx, client)
    await connection.whenSynced()
    await connection.flush()
    await ctx.close()
    await storage.add('doc', first)
    expect(await storedText(storage)).toBe('ab')
  })

  it('keeps the history of a gc: false document for a later context with the default', async () => {
    const storage = memoryStorage()
    const first = peer({ storage, gc: false }).ctx
    const { doc } = first.open('doc')
    doc.getText('body').insert(0, 'draft')
    const snapshot = Y.snapshot(doc)
    doc.getText('body').delete(0, 5)
    await first.close()
    await storage.compact('doc')
    const later = peer({ storage }).ctx
    const reader = peer({ gc: false }).ctx
    await join(later, reader).connection.whenSynced()
    const restored = reader.open('doc').doc
    expect(Y.createDocFromSnapshot(restored, snapshot).getText('body').toString()).toBe('draft')
  })
})

describe('unloading', () => {
  it.each(['append', 'read', 'replace'])(
    'loses nothing if the client returns during its %s',
    async (stage) => {
      const { storage, control } = controlled(stage as never)
      const { ctx, events } = peer({ storage })
      const first = join(ctx)
      await first.connection.whenSynced()
      control.holding = true
      // Enough for the document to be compacted as it unloads.
      const changed = new Promise((resolve) => ctx.once('change', resolve))
      first.text.insert(0, 'a'.repeat(100_000))
      await changed
      first.leave()
      await expect.poll(() => control.held.length).toBe(1)
      const second = join(ctx)
      second.text.insert(0, 'b')
      control.release()
      await second.connection.whenSynced()
      expect(await second.connection.flush()).toBe('stored')
      expect(events.load.length - events.unload.length).toBe(1)
      expect(second.text.length).toBe(100_001)
      expect(await storedText(storage)).toHaveLength(100_001)
    },
  )

  it('leaves no document, timer, listener or file handle after 1,000, some of which fail to load', async () => {
    const broken = (inner) => ({
      chunks: (docId) =>
        docId.endsWith('7') ? Promise.reject(new Error('unreadable')) : inner.chunks(docId),
    })
    const storage = altered(broken, tempFileStorage().store)
    const { ctx, events } = peer({ storage })
    await ctx.list()
    const held = () => ({
      documents: ctx.documents.size,
      timers: process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length,
      listeners: ctx.eventNames().map((name) => ctx.listenerCount(name)),
      files: existsSync('/dev/fd') ? readdirSync('/dev/fd').length : 0,
    })
    const before = held()
    const use = async (_, index) => {
      const handle = ctx.open(`doc-${index}`)
      await handle.whenLoaded().then(
        () => handle.doc.getText('body').insert(0, 'x'),
        () => {},
      )
      handle.close()
    }
    await Promise.all(Array.from({ length: 1000 }, use))
    await expect.poll(() => events.unload.length).toBe(1000)
    const after = held()
    expect(after.timers).toBeLessThanOrEqual(before.timers + 1)
    expect({ ...after, timers: 0 }).toEqual({ ...before, timers: 0 })
    expect(await ctx.list()).toHaveLength(900)
  })
})

describe('first content', () => {
  it('appears once for two clients, on one server or on two, and not again after a restart', async () => {
    const storage = memoryStorage()
    const servers = [storage, createStorage(storage.store)].map(
      (own) => peer({ storage: own, hooks: template }).ctx,
    )
    const clients = [...servers, ...servers].map((server) => join(server))
    await Promise.all(clients.map(({ connection }) => connection.whenSynced()))
    expect(clients.map(({ text }) => text.toString())).toEqual(Array(4).fill('Template'))
    expect(await storedText(storage)).toBe('Template')

    clients[3].text.delete(0, 8)
    await clients[3].connection.flush()
    await Promise.all(servers.map((server) => server.close()))
    const later = join(peer({ storage, hooks: template }).ctx)
    await later.connection.whenSynced()
    expect(later.text.toString()).toBe('')
  })

  it('is not kept if the hook throws, and can come from another stored document', async () => {
    const storage = memoryStorage()
    await storage.add('model', author().type('Copied'))
    let fails = true
    const firstContent = async ({ doc }) => {
      Y.applyUpdate(doc, await storage.read('model'))
      if (fails) throw new Error('not now')
    }
    const handle = peer({ storage, hooks: { firstContent } }).ctx.open('doc')
    await expect(handle.whenLoaded()).rejects.toMatchObject({ code: 'callback-failed' })
    expect(await storage.list()).toEqual(['model'])
    fails = false
    await handle.whenLoaded()
    expect(await storedText(storage)).toBe('Copied')
  })
})

describe('deleting', () => {
  it('removes a document with unsaved edits for good, and merely opening one stores nothing', async () => {
    const storage = tempFileStorage()
    const { ctx } = peer({ storage })
    for (const docId of ['a', 'b']) ctx.open(docId).doc.getText('body').insert(0, docId)
    await ctx.open('untouched').whenLoaded()
    expect(await ctx.list()).toEqual(['a', 'b'])
    ctx.open('a').doc.getText('body').insert(0, 'unsaved')
    await ctx.delete('a')
    await ctx.close()
    expect(await storage.list()).toEqual(['b'])
  })

  it('lets an open that comes meanwhile start afresh, so that its edits load again', async () => {
    const storage = memoryStorage()
    await storage.add('doc', author().type('old '))
    const { ctx } = peer({ storage })
    const deleting = ctx.delete('doc')
    const handle = ctx.open('doc')
    await Promise.all([deleting, handle.whenLoaded()])
    const text = handle.doc.getText('body')
    text.insert(text.length, 'new')
    await handle.flush()
    expect(await storedText(storage)).toBe('new')
  })
})
