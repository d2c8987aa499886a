import { setupWSConnection } from '@y/websocket-server/utils'
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { WebSocket } from 'ws'
import { WebsocketProvider } from 'y-websocket'
import { WebsocketProvider as WebsocketProvider2 } from 'y-websocket-2'
import * as Y from 'yjs'
import { handleConnector, SyncError, webSocketConnector } from 'ysync-connector'
import type { Connection, ConnectionOptions, Limits } from 'ysync-connector'
import { decode } from '../../src/protocol/codec.js'
import { client, ofType, server, socketServer } from '../support/peers.js'

// Stock peers print what they do not understand.
beforeEach(() => void vi.spyOn(console, 'error'))
afterEach(() => {
  expect(console.error).not.toHaveBeenCalled()
  vi.restoreAllMocks()
})

function stockClient(url: string, room: string, Provider = WebsocketProvider) {
  const doc = new Y.Doc()
  const provider = new Provider(url, room, doc, { WebSocketPolyfill: WebSocket as never, disableBc: true })
  onTestFinished(() => {
    provider.destroy()
    doc.destroy()
  })
  const { awareness } = provider
  const text = doc.getText('body')
  return {
    provider,
    awareness,
    text,
    read: () => text.toJSON(),
    names: () => [...awareness.getStates().values()].flatMap(({ name }) => name ?? []).sort(),
    whenSynced: () => expect.poll(() => provider.synced).toBe(true),
  }
}

describe('our client with @y/websocket-server', () => {
  let rooms = 0

  /** The stock server keeps its documents in its module, so each test takes a room of its own. */
  async function room(name = `room-${++rooms}`, limits?: Partial<Limits>) {
    const sockets: WebSocket[] = []
    const { url } = await socketServer((socket, request) => {
      sockets.push(socket)
      setupWSConnection(socket, request)
    })
    const stock = stockClient(url, name)
    await stock.whenSynced()
    const ann = client({ limits }, name)
    return { ann, stock, sockets, connect: () => ann.connect(webSocketConnector(url)) }
  }

  test.each(['plain', 'a b/é'])(
    'shares the room %j with a stock client, edits and presence',
    async (name) => {
      const { ann, stock, connect } = await room(name)
      stock.text.insert(0, 'stock')
      stock.awareness.setLocalState({ name: 'stock' })
      ann.awareness.setLocalState({ name: 'ann' })
      const connection = connect()
      await expect.poll(ann.read).toBe('stock')
      ann.type(' and ours')
      expect([await connection.flush(), connection.pending]).toEqual(['received', 0])
      await expect.poll(stock.read).toBe('stock and ours')
      await expect.poll(() => [...ann.names(), ...stock.names()]).toEqual(['ann', 'stock', 'ann', 'stock'])
      connection.close()
      await expect.poll(stock.names).toEqual(['stock'])
      expect(ann.errors).toEqual([])
    },
  )

  test('sends a large document whole, and has each kind of edit confirmed with nobody in flush()', async () => {
    const { ann, stock, connect } = await room()
    ann.type('x'.repeat(2_000_000))
    const connection = connect()
    for (const edit of [() => {}, () => ann.type('y'), () => ann.text.delete(0, 1_999_999)]) {
      edit()
      await expect.poll(() => connection.pending).toBe(0)
    }
    await expect.poll(stock.read).toBe('xy')
  })

  test('returns after each drop, with its offline edits and its unchanged presence', async () => {
    const { ann, stock, sockets, connect } = await room()
    ann.type('abc')
    ann.awareness.setLocalState({ name: 'ann' })
    const connection = connect()
    await connection.flush()
    for (const left of ['bc', 'c']) {
      sockets.at(-1)!.terminate()
      ann.text.delete(0, 1)
      await connection.flush()
      await expect.poll(() => [stock.read(), stock.names()], { timeout: 5000 }).toEqual([left, ['ann']])
    }
    connection.close()
    await expect.poll(stock.names, { timeout: 5000 }).toEqual([])
  })

  test('stays connected though the server has nothing to say', async () => {
    const { ann, sockets, connect } = await room(undefined, { timeoutMs: 900 })
    await connect().whenSynced()
    let questions = 0
    sockets.at(-1)!.on('message', (frame: ArrayBuffer) => {
      questions += ofType(decode(new Uint8Array(frame)), 'step1').length
    })
    await expect.poll(() => questions).toBeGreaterThanOrEqual(3)
    expect([sockets.length, ann.errors]).toEqual([2, []])
  })
})

describe.each([
  [3, WebsocketProvider],
  [2, WebsocketProvider2 as unknown as typeof WebsocketProvider],
])('the y-websocket %i client with handleConnector', (version, Provider) => {
  async function room(options?: ConnectionOptions, limits?: Partial<Limits>) {
    const hub = server({ limits })
    const accepted: Connection[] = []
    const sockets: WebSocket[] = []
    const { url } = await socketServer((socket, request) => {
      sockets.push(socket)
      accepted.push(handleConnector(hub.ctx, request.url!.slice(1), webSocketConnector(socket), options))
    })
    const stock = stockClient(url, 'notes', Provider)
    await stock.whenSynced()
    const ann = client()
    await ann.connect(webSocketConnector(url)).whenSynced()
    return { hub, ann, stock, accepted, sockets, another: () => stockClient(url, 'notes', Provider) }
  }

  test('shares edits and presence with ours and with a later stock client', async () => {
    const { hub, ann, stock, another } = await room()
    ann.type('x'.repeat(1_000_000))
    await expect.poll(() => stock.text.length).toBe(1_000_000)
    stock.text.insert(0, 'stock')
    stock.awareness.setLocalState({ name: 'stock' })
    ann.awareness.setLocalState({ name: 'ann' })
    await expect.poll(() => [ann.text.length, ann.names()]).toEqual([1_000_005, ['ann', 'stock']])
    const late = another()
    await late.whenSynced()
    expect([late.text.length, late.names(), hub.errors]).toEqual([1_000_005, ['ann', 'stock'], []])
  })

  test("takes only its own cursor when it leaves, though it has sent others' back", async () => {
    const { ann, stock, sockets, another } = await room()
    const other = another()
    for (const [name, { awareness }] of Object.entries({ ann, stock, other }))
      awareness.setLocalState({ name })
    for (const { names } of [ann, stock, other]) await expect.poll(names).toEqual(['ann', 'other', 'stock'])
    const removed: number[] = []
    ann.awareness.on('change', (change: { removed: number[] }) => removed.push(...change.removed))
    stock.provider.shouldConnect = false
    sockets[0]!.terminate()
    await expect.poll(other.names).toEqual(['ann', 'other'])
    await expect.poll(() => removed).toEqual([stock.awareness.clientID])
  })

  test('is seen again right after each reconnect, with unchanged presence', async () => {
    const { ann, stock, sockets } = await room()
    stock.awareness.setLocalState({ name: 'stock' })
    await expect.poll(ann.names).toEqual(['stock'])
    for (const [drop, words] of ['a', 'ba'].entries()) {
      sockets.at(drop ? -1 : 0)!.terminate()
      stock.text.insert(0, words[0]!)
      await expect.poll(ann.read).toBe(words)
      // Well short of the 15 s after which it would renew its presence anyway.
      await expect.poll(ann.names, { timeout: 5000 }).toEqual(['stock'])
    }
  })

  test("confirms the server's own edits to flush()", async () => {
    const { hub, stock, accepted } = await room()
    hub.ctx.open('notes').doc.getText('body').insert(0, 'from the server')
    expect([await accepted[0]!.flush(), stock.read()]).toEqual(['received', 'from the server'])
  })

  test('is told when it may only read, and its edit reaches nobody', async () => {
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
    const { hub, stock } = await room({ peerAccess: 'read' })
    stock.text.insert(0, 'no')
    await expect.poll(() => warn.mock.calls.join()).toContain('read-only')
    expect([await hub.ctx.list(), stock.provider.wsconnected]).toEqual([[], true])
  })

  test('is sent keep-alives, which reset its silence timer', async () => {
    const { stock, accepted } = await room({}, { timeoutMs: 900 })
    for (let beat = 0; beat < 4; beat++) {
      const heardAt = stock.provider.wsLastMessageReceived
      await expect.poll(() => stock.provider.wsLastMessageReceived).toBeGreaterThan(heardAt)
    }
    expect(accepted[0]!.status).toBe('synced')
  })

  test('comes back after a temporary refusal', async () => {
    const { accepted } = await room()
    accepted[0]!.close(new SyncError('timeout', 'Too slow'))
    await expect.poll(() => accepted[2]?.status).toBe('synced')
  })

  // Version 2 reconnects whatever the close code.
  if (version === 2) return

  test('stops after a final refusal', async () => {
    const { stock, accepted } = await room()
    const closed = new Promise((resolve) => stock.provider.on('closed', resolve))
    accepted[0]!.close(new SyncError('unauthorized', 'Not yours'))
    expect(await closed).toEqual({ code: 4403, reason: 'unauthorized' })
  })
})
