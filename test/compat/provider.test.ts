import { createRequire } from 'node:module'
import * as decoding from 'lib0/decoding'
import * as encoding from 'lib0/encoding'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { WebSocket } from 'ws'
import { Awareness } from 'y-protocols/awareness'
import * as stock from 'y-websocket'
import * as Y from 'yjs'
import { handleConnector, webSocketConnector } from 'ysync-connector'
import * as ours from 'ysync-connector/y-websocket'
import { decode, encode } from '../../src/protocol/codec.js'
import { server, socketServer } from '../support/peers.js'

const { setupWSConnection } = createRequire(import.meta.url)('y-websocket-2/bin/utils')

let rooms = 0
/** Nothing listens here, and the tests that use it never dial. */
const NOWHERE = 'ws://127.0.0.1:1'

const SERVERS = {
  'a stock server': () => socketServer((socket, request) => setupWSConnection(socket, request)),
  'a ysync server': () => {
    const { ctx } = server()
    return socketServer((socket, { url }) => handleConnector(ctx, url, webSocketConnector(socket)))
  },
}
const serve = SERVERS['a stock server']

function open({ WebsocketProvider }, url: string, room: string, options = {}, doc = new Y.Doc()) {
  const provider: ours.WebsocketProvider = new WebsocketProvider(url, room, doc, {
    WebSocketPolyfill: WebSocket,
    disableBc: true,
    ...options,
  })
  const events: string[] = []
  provider.on('status', ({ status }) => events.push(status))
  provider.on('sync', (state) => events.push(`sync ${state}`))
  provider.on('synced', (state) => events.push(`synced ${state}`))
  provider.on('connection-close', (event) => events.push(`close ${event?.code ?? 'local'}`))
  provider.on('connection-error', () => events.push('error'))
  provider.on('closed', ({ code, reason }) => events.push(`closed ${code} ${reason}`))
  onTestFinished(() => {
    provider.destroy()
    doc.destroy()
  })
  const text = doc.getText('body')
  return {
    provider,
    doc,
    events,
    text,
    read: () => text.toJSON(),
    names: () => [...provider.awareness.getStates().values()].flatMap(({ name }) => name ?? []).sort(),
    whenSynced: () => expect.poll(() => provider.synced).toBe(true),
  }
}

/** A provider that is on the cross-tab channel alone. */
function tab(module, room: string, doc?: Y.Doc) {
  const opened = open(module, NOWHERE, room, { connect: false, disableBc: false }, doc)
  opened.provider.connectBc()
  return opened
}

const newRoom = () => `room-${rooms++}`

describe.each([
  ['y-websocket', stock],
  ['ysync-connector', ours],
])('the WebsocketProvider of %s', (_, module) => {
  describe.each(Object.entries(SERVERS))('with %s', (_, start) => {
    it('syncs edits and presence with a stock client', async () => {
      const [{ url }, room] = [await start(), newRoom()]
      const [one, other] = [open(module, url, room), open(stock, url, room)]
      one.text.insert(0, 'early')
      one.provider.awareness.setLocalState({ name: 'one' })
      other.provider.awareness.setLocalState({ name: 'other' })
      await expect.poll(other.read).toBe('early')
      other.text.insert(5, ' late')
      await expect.poll(one.read).toBe('early late')
      for (const { names } of [one, other]) await expect.poll(names).toEqual(['one', 'other'])
    })

    it('sends an edit made just before destroy, and leaves doc and awareness alive', async () => {
      const [{ url }, room] = [await start(), newRoom()]
      const [one, other] = [open(module, url, room), open(stock, url, room)]
      one.provider.awareness.setLocalState({ name: 'one' })
      await expect.poll(other.names).toEqual(['one'])
      await one.whenSynced()
      one.text.insert(0, 'last words')
      one.provider.destroy()
      await expect.poll(other.read).toBe('last words')
      await expect.poll(other.names).toEqual([])
      expect([one.doc.isDestroyed, one.names()]).toEqual([false, ['one']])
    })

    it('reconnects after a drop, and uploads offline edits', async () => {
      const [{ url, dropAll }, room] = [await start(), newRoom()]
      const one = open(module, url, room)
      await one.whenSynced()
      one.events.length = 0
      one.provider.once('connection-close', () => one.text.insert(0, 'offline'))
      dropAll()
      await expect.poll(() => one.events).toContain('sync true')
      expect(one.events).toEqual([
        ...['close 1006', 'synced false', 'sync false', 'disconnected'],
        ...['connecting', 'connected', 'synced true', 'sync true'],
      ])
      expect(one.provider.wsUnsuccessfulReconnects).toBe(0)
      await expect.poll(open(stock, url, room).read).toBe('offline')
    })
  })

  it('has the default fields and the message types', () => {
    const { provider, doc } = open(module, `${NOWHERE}//`, 'a/b', { connect: false, disableBc: undefined })
    expect(provider).toMatchObject({
      ...{ serverUrl: NOWHERE, roomname: 'a/b', bcChannel: `${NOWHERE}/a/b`, url: `${NOWHERE}/a/b` },
      ...{ params: {}, protocols: [], maxBackoffTime: 2500, disableBc: false, shouldConnect: false },
      ...{ ws: null, wsconnected: false, wsconnecting: false, bcconnected: false, synced: false },
      ...{ wsUnsuccessfulReconnects: 0, wsLastMessageReceived: 0 },
    })
    expect(provider.awareness.doc).toBe(doc)
    expect(provider.messageHandlers).toHaveLength(4)
    const { messageSync, messageAwareness, messageAuth, messageQueryAwareness } = module
    expect([messageSync, messageAwareness, messageAuth, messageQueryAwareness]).toEqual([0, 1, 2, 3])
  })

  it('goes through its states in order, at once where it can', async () => {
    const { provider, events, whenSynced } = open(module, (await serve()).url, newRoom(), { connect: false })
    provider.connect()
    provider.connect()
    expect([events.splice(0), provider.wsconnecting]).toEqual([['connecting'], true])
    expect(provider.ws).toBeInstanceOf(WebSocket)
    await whenSynced()
    expect(events.splice(0)).toEqual(['connected', 'synced true', 'sync true'])
    expect(provider).toMatchObject({ wsconnected: true, wsconnecting: false, shouldConnect: true })
    expect(provider.wsLastMessageReceived).toBeGreaterThan(0)
    provider.disconnect()
    expect(events).toEqual(['close local', 'synced false', 'sync false', 'disconnected'])
    expect(provider).toMatchObject({ ws: null, wsconnected: false, shouldConnect: false })
    provider.connect()
    await whenSynced()
  })

  it('can disconnect while dialling', async () => {
    const { provider, events, whenSynced } = open(module, (await serve()).url, newRoom())
    provider.disconnect()
    expect(events).toEqual(['close local'])
    provider.connect()
    await whenSynced()
  })

  it('has the content by the sync event, with itself as the origin', async () => {
    const [{ url }, room] = [await serve(), newRoom()]
    const [writer, witness] = [open(stock, url, room), open(stock, url, room)]
    writer.text.insert(0, 'content')
    writer.provider.awareness.setLocalState({ name: 'writer' })
    await expect.poll(() => [witness.read(), witness.names()]).toEqual(['content', ['writer']])

    const doc = new Y.Doc()
    const awareness = new Awareness(doc)
    const { provider, read, names } = open(module, url, room, { awareness }, doc)
    const origins = new Set()
    doc.on('update', (_, origin) => origins.add(origin))
    awareness.on('change', (_, origin) => origins.add(origin))
    expect(await new Promise((resolve) => provider.once('sync', () => resolve(read())))).toBe('content')
    await expect.poll(names).toEqual(['writer'])
    provider.disconnect()
    expect(names()).toEqual([])
    expect([...origins].map((origin) => origin === provider)).toEqual([true])
  })

  it('reads params and protocols again for each attempt', async () => {
    const seen: string[] = []
    const { url } = await socketServer((socket, request) => {
      seen.push(`${request.url} ${socket.protocol}`)
      socket.close(1013)
    })
    const { provider } = open(module, url, 'a b', { params: { token: 'x&y' }, protocols: ['one'] })
    Object.assign(provider, { params: { token: 'new' }, protocols: ['two'] })
    await expect.poll(() => seen.slice(0, 2)).toEqual(['/a%20b?token=x%26y one', '/a%20b?token=new two'])
  })

  it('gives up on a 44xx close until connect is called', async () => {
    const { url } = await socketServer((socket) => socket.close(4403, 'no'))
    const { provider, events } = open(module, url, newRoom())
    await expect.poll(() => events).toEqual(['connected', 'close 4403', 'disconnected', 'closed 4403 no'])
    expect(provider.shouldConnect).toBe(false)
    provider.connect()
    await expect.poll(() => events.filter((event) => event === 'closed 4403 no')).toHaveLength(2)
  })

  it('asks shouldReconnect about each close by the server, and no other', async () => {
    const codes = [4403, 1000]
    const { url } = await socketServer((socket) => codes.length && socket.close(codes.shift()))
    const shouldReconnect = vi.fn(({ code }) => code === 4403)
    const { provider, events } = open(module, url, newRoom(), { shouldReconnect, maxBackoffTime: 5 })
    await expect.poll(() => events).toContain('closed 1000 ')
    provider.connect()
    await expect.poll(() => provider.wsconnected).toBe(true)
    provider.disconnect()
    expect(shouldReconnect).toHaveBeenCalledTimes(2)
  })

  it('reports failed dials, and counts them', async () => {
    const { url } = await socketServer(() => {}, { verifyClient: () => false })
    const { provider, events } = open(module, url, newRoom(), { maxBackoffTime: 1 })
    await expect.poll(() => provider.wsUnsuccessfulReconnects).toBeGreaterThan(12)
    expect(events.slice(0, 4)).toEqual(['error', 'close 1006', 'connecting', 'error'])
  })

  it('repeats its sync step 1 with resyncInterval, and sends only stock messages', async () => {
    const types: string[] = []
    const { url } = await socketServer((socket) =>
      socket.on('message', (frame: Buffer) => types.push(decode(frame)[0].type)),
    )
    // y-websocket reads the global here, polyfill or not.
    vi.stubGlobal('WebSocket', WebSocket)
    onTestFinished(() => void vi.unstubAllGlobals())
    open(module, url, newRoom(), { resyncInterval: 5 })
    await expect.poll(() => types.filter((type) => type === 'step1').length).toBeGreaterThan(20)
    expect(types.filter((type) => type !== 'step1' && type !== 'presence')).toEqual([])
  })

  it('lets a status listener send the first frame', async () => {
    const frames: number[][] = []
    const { url } = await socketServer((socket) => socket.on('message', (f: Buffer) => frames.push([...f])))
    const { provider } = open(module, url, newRoom())
    provider.once('status', () => provider.ws.send(Uint8Array.of(100, 1)))
    await expect.poll(() => frames[0]).toEqual([100, 1])
  })

  it('calls an added message handler, and sends its reply', async () => {
    const frames: number[][] = []
    const { url } = await socketServer((socket) => {
      socket.on('message', (frame: Buffer) => frames.push([...frame]))
      socket.send(Uint8Array.of(100, 20))
    })
    const { provider } = open(module, url, newRoom())
    provider.messageHandlers[100] = (encoder, decoder, self, emitSynced, type) => {
      for (const value of [type, decoding.readVarUint(decoder) + 1, +emitSynced, +(self === provider)])
        encoding.writeVarUint(encoder, value)
    }
    await expect.poll(() => frames).toContainEqual([100, 21, 1, 1])
  })

  it('lets a built-in handler be wrapped or replaced', async () => {
    const [{ url }, room] = [await serve(), newRoom()]
    const [one, other] = [open(module, url, room), open(stock, url, room)]
    const handlers = one.provider.messageHandlers
    const onSync = (handlers[0] = vi.fn(handlers[0]))
    const onAwareness = (handlers[1] = vi.fn())
    other.provider.awareness.setLocalState({ name: 'other' })
    await expect.poll(() => onAwareness).toHaveBeenCalled()
    other.text.insert(0, 'seen')
    await expect.poll(one.read).toBe('seen')
    expect(onSync).toHaveBeenCalled()
    expect(one.names()).toEqual([])
  })

  it('warns when permission is denied, and stays connected', async () => {
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
    onTestFinished(() => warn.mockRestore())
    const { url } = await socketServer((socket) => socket.send(encode({ type: 'denied', reason: 'why' })))
    const { provider } = open(module, url, 'room')
    await expect.poll(() => warn).toHaveBeenCalledWith(`Permission denied to access ${url}/room.\nwhy`)
    expect(provider.wsconnected).toBe(true)
  })

  it('carries a document between two servers when it has a provider for each', async () => {
    const [{ url }, left, right] = [await serve(), newRoom(), newRoom()]
    const { doc } = open(module, url, left)
    open(module, url, right, {}, doc)
    const [one, other] = [open(stock, url, left), open(stock, url, right)]
    one.text.insert(0, 'across')
    await expect.poll(other.read).toBe('across')
  })

  it('leaves subdocuments to providers of their own', async () => {
    const [{ url, wss }, room] = [await serve(), newRoom()]
    const { doc, whenSynced } = open(module, url, room)
    const subdoc = new Y.Doc({ guid: newRoom() })
    doc.getMap().set('child', subdoc)
    await whenSynced()
    expect([wss.clients.size, subdoc.isLoaded]).toEqual([1, false])
    open(module, url, subdoc.guid, {}, subdoc).text.insert(0, 'inner')
    await expect.poll(open(stock, url, subdoc.guid).read).toBe('inner')
  })

  describe.each([
    ['a stock tab', stock],
    ['a ysync tab', ours],
  ])('beside %s', (_, otherModule) => {
    it('exchanges earlier content, edits and presence, without being synced', async () => {
      const room = newRoom()
      const other = tab(otherModule, room)
      other.text.insert(0, 'a')
      other.provider.awareness.setLocalState({ name: 'other' })
      await expect.poll(tab(stock, room).read).toBe('a')
      const doc = new Y.Doc()
      doc.getText('own').insert(0, 'b')
      const one = tab(module, room, doc)
      one.provider.awareness.setLocalState({ name: 'one' })
      await expect.poll(() => [one.read(), other.doc.getText('own').toJSON()]).toEqual(['a', 'b'])
      one.text.insert(1, 'c')
      await expect.poll(other.read).toBe('ac')
      for (const { names } of [one, other]) await expect.poll(names).toEqual(['one', 'other'])
      expect(one.provider).toMatchObject({ bcconnected: true, synced: false })
      one.provider.disconnectBc()
      expect(one.provider.bcconnected).toBe(false)
    })
  })

  it('stays off the channel with disableBc', () => {
    const { provider } = open(module, NOWHERE, newRoom(), { connect: false })
    provider.connectBc()
    expect(provider.bcconnected).toBe(false)
  })
})

describe('our WebsocketProvider alone', () => {
  it('needs no polyfill', async () => {
    await open(ours, (await serve()).url, newRoom(), { WebSocketPolyfill: undefined }).whenSynced()
  })

  // Within one page a stock provider hears its own goodbye come back, and announces itself again.
  it.each([stock, ours])('takes its presence with it when it leaves the other tabs', async (module) => {
    const room = newRoom()
    const [one, other] = [tab(ours, room), tab(module, room)]
    one.provider.awareness.setLocalState({ name: 'one' })
    await expect.poll(other.names).toEqual(['one'])
    one.provider.disconnectBc()
    await expect.poll(other.names).toEqual([])
  })

  it('logs frames that it cannot read, and reconnects after a bad update', async () => {
    const log = vi.spyOn(console, 'error').mockImplementation(() => {})
    onTestFinished(() => log.mockRestore())
    const { url, wss } = await serve()
    const { events, whenSynced } = open(ours, url, newRoom())
    await whenSynced()
    const [socket] = wss.clients
    for (const frame of ['text', Uint8Array.of(100), Uint8Array.of(0x80), Uint8Array.of(0, 2, 9)])
      socket.send(frame)
    await expect.poll(() => events).toContain('close local')
    await whenSynced()
    expect(log.mock.calls.map(([error]) => error.code)).toEqual(['invalid-frame', 'invalid-frame'])
  })

  it('can be destroyed by a listener while it closes, and then stays closed', async () => {
    const { url, dropAll } = await serve()
    const { provider, whenSynced, events } = open(ours, url, newRoom())
    await whenSynced()
    provider.on('connection-close', () => provider.destroy())
    dropAll()
    await expect.poll(() => events).toContain('close 1006')
    provider.connect()
    expect(provider).toMatchObject({ ws: null, shouldConnect: false })
  })

  it('works through a deep proxy, as Vue makes one', async () => {
    // A browser's WebSocket has a tag of its own, for which Vue leaves it alone.
    const isWatched = (value) =>
      !(value instanceof WebSocket) &&
      Object.prototype.toString.call(value) === '[object Object]' &&
      Object.isExtensible(value)
    const watch = (target) =>
      new Proxy(target, {
        get(_, key, receiver) {
          const value = Reflect.get(target, key, receiver)
          return isWatched(value) ? watch(value) : value
        },
      })
    const opened = open(ours, (await serve()).url, newRoom(), { connect: false, disableBc: false })
    const provider = watch(opened.provider)
    provider.connect()
    await opened.whenSynced()
    provider.destroy()
    expect(opened.provider).toMatchObject({ ws: null, bcconnected: false })
  })
})
