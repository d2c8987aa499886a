import { describe, expect, it, vi } from 'vitest'
import * as Y from 'yjs'
import { acceptMultiplex, handleConnector, SyncError } from 'ysync-connector'
import type { IncomingDocument, Transport } from 'ysync-connector'
import { encode } from '../../src/protocol/codec.js'
import { splitName } from '../../src/protocol/hocuspocus.js'
import { controlled } from '../storage/helpers.js'
import { named } from '../support/hocuspocus.js'
import { elapse, fakeTime, rawPeer, server, updateOf, watch } from '../support/peers.js'

const TOKEN = [2, 0, 1, 0x6b]
const STEP_1 = [0, 0, 1, 0]
const CLOSE = [7]
const request = () => ({ docId: '', signal: new AbortController().signal })
const edit = (words: string) =>
  encode({ type: 'update', update: updateOf(new Y.Doc(), (text) => text.insert(0, words)) })

/** An accepting end that decides nothing by itself, and a client that is driven by hand. */
function start(options = {}, facts = {}, context = {}) {
  fakeTime()
  const { ctx } = server(context)
  const peer = rawPeer(facts)
  const asked: IncomingDocument[] = []
  const accepted = acceptMultiplex(peer.factory(request()) as Transport, (it) => asked.push(it), options)
  return {
    ...{ peer, asked, accepted },
    closedWith: watch(accepted.closed.then((reason: SyncError) => reason?.code)),
    take: ({ docId, factory }: IncomingDocument) => handleConnector(ctx, docId, factory),
    read: (docId: string) => ctx.open(docId).doc.getText('body').toJSON(),
    async send(name: string, ...payloads: (number[] | Uint8Array)[]) {
      for (const payload of payloads) peer.sendFrame(named(name, payload))
      await elapse()
    },
  }
}

describe('acceptMultiplex', () => {
  it('sends nothing until the document is taken, and then reads what came early', async () => {
    const { send, asked, peer, take, read } = start()
    await send('d', edit('early'))
    expect(asked).toEqual([])
    await send('d', TOKEN, STEP_1)
    await elapse(500)
    expect([asked.length, peer.fromCore.tryReceiveAll(), read('d')]).toEqual([1, [], ''])
    take(asked[0])
    await elapse()
    expect(peer.fromCore.tryReceiveAll()[0]).toEqual(named('d', [2, 2, 10, ...Buffer.from('read-write')]))
    expect(read('d')).toBe('early')
  })

  it('keeps the edits of a client that left while access was being checked', async () => {
    const { send, asked, peer, take, read } = start()
    await send('d', TOKEN, edit('kept'), CLOSE)
    peer.close()
    await elapse()
    await take(asked[0]).closed
    expect(read('d')).toBe('kept')
  })

  it('counts a document that left while waiting, so that opening and closing gets round no limit', async () => {
    const { send, asked } = start({ maxDocumentsPerSocket: 3 })
    for (let count = 0; count < 10; count++) await send('d', TOKEN, CLOSE)
    expect(asked).toHaveLength(3)
  })

  it.each(['before', 'after'])(
    'counts a document that left %s it was taken, until its load is over',
    async (when) => {
      const { storage, control } = controlled('chunks')
      const { send, asked, take, peer } = start({ maxDocumentsPerSocket: 3 }, {}, { storage })
      control.holding = true
      for (let count = 0; count < 10; count++) {
        await send(`d${count}`, TOKEN, ...(when === 'before' ? [CLOSE] : []))
        if (asked[count]) take(asked[count])
        if (when === 'after') await send(`d${count}`, CLOSE)
        // After a refusal, nothing more is read until the client has read it.
        peer.fromCore.tryReceiveAll()
      }
      const loads = control.held.length
      control.release()
      await elapse()
      await send('later', TOKEN)
      expect([loads, asked.map(({ docId }) => docId)]).toEqual([3, ['d0', 'd1', 'd2', 'later']])
    },
  )

  it('frees the place of a loaded document at once', async () => {
    const { send, asked, take, peer } = start({ maxDocumentsPerSocket: 1 })
    await send('a', TOKEN)
    take(asked[0])
    await elapse()
    peer.sendFrame(named('a', CLOSE))
    await send('b', TOKEN)
    expect(asked).toHaveLength(2)
  })

  it('drops what follows a refusal, until a new token', async () => {
    const { send, asked, take, read } = start()
    await send('d', TOKEN, edit('first'))
    asked[0].refuse()
    await send('d', STEP_1, edit('second'))
    expect(await take(asked[0]).closed).toMatchObject({ code: 'unauthorized' })
    await send('d', STEP_1, TOKEN)
    take(asked[1])
    await elapse()
    expect([asked.length, read('d')]).toEqual([2, ''])
  })

  it('bounds what waits for all documents together', async () => {
    const { send, asked, take, closedWith } = start({ maxUnauthorizedBytes: 10_000 })
    await send('a', TOKEN, edit('x'.repeat(6000)))
    await send('b', TOKEN, edit('x'.repeat(6000)))
    expect(await take(asked[1]).closed).toMatchObject({ code: 'buffer-overflow' })
    await elapse(1000)
    expect(closedWith.state).toBe('buffer-overflow')
  })

  it('does not hold a document that was taken to that bound', async () => {
    const { send, asked, take, read } = start({ maxUnauthorizedBytes: 1000 })
    await send('d', TOKEN)
    take(asked[0])
    await send('d', edit('x'.repeat(5000)))
    expect(read('d')).toHaveLength(5000)
  })

  it.each([
    ['says nothing', []],
    ['sends no token', [[3]]],
    ['is never answered', [TOKEN]],
  ])('closes the transport of a client that %s', async (_, payloads) => {
    const { send, closedWith } = start({ timeoutMs: 2000 })
    await send('d', ...payloads)
    await elapse(1900)
    expect(closedWith.state).toBe('waiting')
    await elapse(100)
    expect(closedWith.state).toBe('timeout')
    await elapse(2000)
    expect(vi.getTimerCount()).toBe(0)
  })

  it('keeps a transport that has a document', async () => {
    const { send, closedWith, take, asked } = start({ timeoutMs: 2000 })
    await send('d', TOKEN)
    take(asked[0])
    await elapse(10_000)
    expect(closedWith.state).toBe('waiting')
  })

  it.each([
    ['an empty frame', new Uint8Array()],
    ['text', 'text'],
    ['a name that is cut short', Uint8Array.of(5, 0x61, 0x62, 0x63, 0x64, 0x65).subarray(0, 5)],
    ['a name that is not UTF-8', Uint8Array.of(1, 0xff, 3)],
    ['a name that is too long', named('x'.repeat(4097), TOKEN)],
    ['a token that is cut short', named('d', [2, 0, 9, 0x6b])],
  ])('closes the transport on %s', async (_, frame) => {
    const { peer, closedWith, asked } = start()
    peer.sendFrame(frame)
    await elapse()
    expect([closedWith.state, asked]).toEqual(['invalid-frame', []])
  })

  it('ends only its own document on a bad sync message', async () => {
    const { send, asked, take, closedWith } = start()
    for (const name of ['a', 'b']) await send(name, TOKEN)
    const [a, b] = asked.map(take)
    await send('a', [0, 2, 99])
    expect([a.status, b.status, closedWith.state]).toEqual(['closed', 'syncing', 'waiting'])
  })

  it('reads a sync reply as a sync message', async () => {
    const { send, asked, take, read } = start()
    await send('d', TOKEN, [4, ...edit('reply').subarray(1)])
    take(asked[0])
    await elapse()
    expect(read('d')).toBe('reply')
  })

  it('serves one attempt with each factory', async () => {
    const { send, asked, take } = start()
    await send('d', TOKEN)
    const [first, second] = [take(asked[0]), take(asked[0])]
    expect(await second.closed).toMatchObject({ code: 'invalid-argument' })
    expect(first.status).not.toBe('closed')
  })

  it('sends what is queued before it closes', async () => {
    const { send, asked, take, accepted, peer } = start()
    await send('d', TOKEN)
    const connection = take(asked[0])
    await elapse()
    connection.sendStateless('bye')
    accepted.close(new SyncError('shutting-down', 'Restarting'))
    expect(await peer.fromCore.closed).toMatchObject({ code: 'shutting-down' })
    expect(peer.fromCore.tryReceiveAll()).toContainEqual(
      named('d', encode({ type: 'stateless', payload: 'bye' })),
    )
  })

  it('pings once for all the documents that are silent', async () => {
    const ping = vi.fn(() => new Promise<void>((resolve) => setTimeout(resolve, 3000)))
    const { send, asked, take } = start({}, { ping })
    for (const name of ['a', 'b', 'c']) await send(name, TOKEN)
    const connections = asked.map(take)
    await elapse(35_000)
    expect(connections.map(({ status }) => status)).not.toContain('closed')
    expect(ping).toHaveBeenCalledTimes(1)
  })

  it('opens no more documents for a client that leaves its frames unread', async () => {
    const { send, asked, take, peer } = start()
    await send('a', TOKEN)
    const connection = take(asked[0])
    await elapse()
    connection.sendStateless('x'.repeat(2_000_000))
    await elapse()
    for (const name of ['b', 'c', 'd']) await send(name, TOKEN)
    expect(asked).toHaveLength(2)
    expect(peer.fromCore.tryReceiveAll().map((frame) => splitName(frame)[0])).toContain('a')
    await elapse()
    expect(asked).toHaveLength(4)
  })

  it('pauses for a document that is not read, then goes on without it, and in the end gives it up', async () => {
    const { send, asked, peer } = start()
    await send('stalled', TOKEN)
    const { localSender } = (await asked[0].factory(request())) as Transport
    const ended = watch(localSender.closed.then((reason: SyncError) => reason.code))
    const large = named('stalled', new Uint8Array(8 * 1024 * 1024))
    peer.sendFrame(large)
    await send('other', TOKEN)
    expect(asked).toHaveLength(1)
    await elapse(250)
    expect([asked.length, ended.state]).toEqual([2, 'waiting'])
    for (let count = 0; count < 16; count++) peer.sendFrame(large)
    await elapse()
    expect(ended.state).toBe('buffer-overflow')
  })

  it("lets the event loop turn between the documents of a server's socket, and keeps their order", async () => {
    const peer = rawPeer({ role: 'accepted' })
    const names = Array.from({ length: 50 }, (_, n) => `d${n}`)
    const asked = []
    const accepted = acceptMultiplex(peer.factory, ({ docId }) => asked.push(docId))
    for (const name of names) peer.sendFrame(named(name, TOKEN))
    await new Promise(setImmediate)
    expect(asked).toEqual(names.slice(0, 8))
    await expect.poll(() => asked).toEqual(names)
    accepted.close()
  })

  it('closes a transport that comes after close(), and reports a factory that fails', async () => {
    const peer = rawPeer()
    acceptMultiplex(async (request) => peer.factory(request), vi.fn()).close()
    await peer.fromCore.closed
    const failure = new Error('no')
    expect(await acceptMultiplex(() => Promise.reject(failure), vi.fn()).closed).toBe(failure)
  })

  it('says what to pass in place of a wrong argument', () => {
    expect(() => acceptMultiplex({} as never, vi.fn())).toThrow('acceptMultiplex takes a factory')
    expect(() => acceptMultiplex(rawPeer().factory, undefined)).toThrow('acceptMultiplex needs a function')
  })

  it('refuses a limit that is no number', () => {
    expect(() => start({ maxDocumentsPerSocket: 0 })).toThrow(
      'maxDocumentsPerSocket must be a number, 1 or more',
    )
  })
})
