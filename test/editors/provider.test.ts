import { setupWSConnection } from '@y/websocket-server/utils'
import { describe, expect, it, vi } from 'vitest'
import * as Y from 'yjs'
import { createContext, handleConnector, memoryPipe } from 'ysync-connector'
import { createProvider } from 'ysync-connector/editors'
import { createStorage } from 'ysync-connector/storage'
import { decode } from '../../src/protocol/codec.js'
import { freePort } from '../support/free-port.js'
import { client, DOC, elapse, fakeTime, ofType, socketServer } from '../support/peers.js'
import { controlledStorage, listening, user } from './helpers.js'

describe('the status', () => {
  it('says "saved" only once the server has stored the edit', async () => {
    const { storage, hold } = controlledStorage()
    const { url } = await listening({ storage })
    const [one, two] = [user(url), user(url)]
    for (const { status } of [one, two]) await expect.poll(status).toBe('saved')
    const release = hold()
    one.type('hello')
    expect(one.status()).toBe('saving')
    await expect.poll(two.read).toBe('hello')
    expect(one.status()).toBe('saving')
    release()
    await expect.poll(one.status).toBe('saved')
    expect(one.history).toEqual(['connecting', 'saving', 'saved', 'saving', 'saved'])
    expect(two.history).toEqual(['connecting', 'saving', 'saved'])
  })

  it('covers edits from before a reload, and from another tab', async () => {
    const local = controlledStorage()
    const before = client({ storage: createStorage(local.store) })
    before.type('earlier')
    await before.handle.flush()

    const remote = controlledStorage()
    const { url } = await listening({ storage: remote.storage })
    let release = remote.hold()
    const [after, watcher] = [user(url, { storage: local.storage }), user(url)]
    await expect.poll(watcher.read).toBe('earlier')
    await expect.poll(after.status).toBe('saving')
    release()
    await expect.poll(after.status).toBe('saved')

    const tab = client()
    const [near, far] = memoryPipe()
    handleConnector(after.ctx, DOC, near)
    await tab.connect(far).whenSynced()
    release = remote.hold()
    tab.type(' and elsewhere')
    await expect.poll(watcher.read).toBe('earlier and elsewhere')
    expect(after.status()).toBe('saving')
    release()
    await expect.poll(after.status).toBe('saved')
  })

  it('stays "offline" through the retries, and then saves what was typed meanwhile', async () => {
    const port = await freePort()
    const one = user(`ws://127.0.0.1:${port}`)
    one.type('offline')
    await expect.poll(() => one.errors.length).toBeGreaterThan(2)
    const { url } = await listening({}, port)
    await expect.poll(one.status).toBe('saved')
    expect(one.history).toEqual(['connecting', 'offline', 'saving', 'saved'])
    await expect.poll(user(url).read).toBe('offline')
  })

  it("follows a reader's access, fails while its edits are refused, and remembers it offline", async () => {
    const { server, url } = await listening({ authorize: () => ({ access: 'read', identity: 'reader' }) })
    server.context.open(DOC).doc.getText('body').insert(0, 'theirs')
    const { provider, status, type, history } = user(url)
    await expect.poll(status).toBe('read-only')
    expect(history).toEqual(['connecting', 'read-only'])
    provider.disconnect()
    provider.connect()
    expect([status(), provider.readOnly]).toEqual(['connecting', true])
    await expect.poll(status).toBe('read-only')

    type(' mine')
    await expect.poll(status).toBe('failed')
    expect(provider.error.code).toBe('read-only')
    server.setAccess({ identity: 'reader' }, 'write')
    await expect.poll(status).toBe('saved')
    expect([provider.readOnly, provider.error]).toEqual([false, undefined])
    expect(history.slice(-3)).toEqual(['failed', 'saving', 'saved'])
  })

  it('fails when access is denied, and connects again on request', async () => {
    const { url } = await listening({ authorize: ({ token }) => (token === 'good' ? 'write' : 'deny') })
    let token = 'bad'
    const { provider, status } = user(url, { token: () => token })
    await expect.poll(status).toBe('failed')
    expect(provider.error.code).toBe('unauthorized')
    token = 'good'
    provider.connect()
    await expect.poll(status).toBe('saved')
  })

  it('fails while offline edits cannot be stored, until they can', async () => {
    fakeTime()
    const { storage, control } = controlledStorage()
    const { provider, status, type } = user(memoryPipe()[0], { storage, connect: false })
    control.beforeWrite = () => Promise.reject(new Error('the disk is full'))
    type('at risk')
    await elapse(6000)
    expect([status(), provider.error.code]).toEqual(['failed', 'storage-failed'])
    control.beforeWrite = async () => {}
    await elapse(6000)
    expect(status()).toBe('offline')
  })

  it('fails offline when the local store cannot be read, and recovers once it can', async () => {
    const { storage, store } = controlledStorage()
    const chunks = vi.spyOn(store, 'chunks').mockRejectedValue(new Error('no access'))
    const { provider, status } = user((await listening()).url, { storage, connect: false })
    await expect.poll(status).toBe('failed')
    expect(provider.error.message).toMatch(/no access/)
    chunks.mockRestore()
    await provider.handle.whenLoaded()
    await expect.poll(status).toBe('offline')
  })

  it.each([
    ['deleted', ({ ctx }) => ctx.delete(DOC), 'document-deleted'],
    ['destroyed', ({ provider }) => provider.doc.destroy(), 'closed'],
  ])('fails when the document is %s', async (_, end, code) => {
    const one = user((await listening()).url)
    await expect.poll(one.status).toBe('saved')
    await end(one)
    await expect.poll(one.status).toBe('failed')
    expect(one.provider.error.code).toBe(code)
  })

  it('costs a stock server no question for each keystroke', async () => {
    let questions = 0
    const { url } = await socketServer((socket, request) => {
      socket.on('message', (frame) => (questions += ofType(decode(new Uint8Array(frame)), 'step1').length))
      setupWSConnection(socket, request)
    })
    const { status, type } = user(url)
    await expect.poll(status).toBe('saved')
    questions = 0
    for (const letter of 'twenty keys, in turn') {
      type(letter)
      await expect.poll(status, { interval: 1 }).toBe('saved')
    }
    // A stalled machine may run out of patience now and then.
    expect(questions).toBeLessThan(10)
  })
})

describe('a provider', () => {
  it('holds edits back between disconnect() and connect()', async () => {
    const { server, url } = await listening()
    const [one, two] = [user(url), user(url)]
    await expect.poll(one.status).toBe('saved')
    one.provider.disconnect()
    one.type('later')
    await expect.poll(() => server.connections().length).toBe(1)
    expect([one.status(), one.provider.connection, two.read()]).toEqual(['offline', undefined, ''])
    one.provider.connect()
    one.provider.connect()
    await expect.poll(two.read).toBe('later')
    expect(server.connections()).toHaveLength(2)
  })

  it('takes your own doc, and leaves nothing behind when it is destroyed', async () => {
    const { server, url } = await listening()
    const doc = new Y.Doc()
    const { ctx, provider, status } = user(url, { doc })
    await expect.poll(status).toBe('saved')
    doc.getText('body').insert(0, 'last words')
    provider.destroy()
    await expect.poll(() => server.connections()).toEqual([])
    await expect.poll(user(url).read).toBe('last words')
    expect([doc.isDestroyed, ctx.listenerCount('stored')]).toEqual([false, 0])
    expect(() => provider.connect()).toThrow(expect.objectContaining({ code: 'closed' }))
  })

  it('refuses a slip by name, and leaves the document closed', () => {
    const [ctx, connector] = [createContext(), memoryPipe()[0]]
    expect(() => createProvider(DOC, connector)).toThrow(/createContext/)
    expect(() => createProvider(ctx, DOC, connector, { tokn: 'x' })).toThrow(/tokn/)
    expect(() => ctx.open(DOC, { doc: new Y.Doc() }).close()).not.toThrow()
  })

  it('goes on when a listener throws', async () => {
    const printed = vi.spyOn(console, 'error').mockImplementation(() => {})
    const { provider, status, type } = user((await listening()).url)
    await expect.poll(status).toBe('saved')
    provider.once('status', () => expect.fail('a listener of the app'))
    type('typed')
    await expect.poll(status).toBe('saved')
    expect(printed.mock.calls).toEqual([[expect.objectContaining({ code: 'callback-failed' })]])
    printed.mockRestore()
  })
})
