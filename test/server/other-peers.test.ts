import { YSweetProvider } from '@y-sweet/client'
import * as encoding from 'lib0/encoding'
import { expect, it, onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import * as Y from 'yjs'
import { deferred } from '../../src/base/promises.js'
import { altered } from '../storage/helpers.js'
import { author, client, DOC, elapse, fakeTime, rawPeer, updateOf } from '../support/peers.js'
import { bare, ours, started, stock } from './helpers.js'

it("y-sweet's client shows an edit as saved once it is stored, and not before", async () => {
  const { promise: gate, resolve: open } = deferred()
  const storage = altered((inner) => ({ append: (...values) => gate.then(() => inner.append(...values)) }))
  const { url } = await started({ storage })
  const doc = new Y.Doc()
  const provider = new YSweetProvider(async () => ({ url, baseUrl: url, docId: DOC }), DOC, doc, {
    WebSocketPolyfill: WebSocket as never,
    showDebuggerLink: false,
  })
  onTestFinished(() => {
    open()
    provider.destroy()
  })
  const witness = ours(url)
  await expect.poll(() => provider.status).toBe('connected')
  doc.getText('body').insert(0, 'hello')
  await expect.poll(witness.read).toBe('hello')
  expect(provider.hasLocalChanges).toBe(true)
  open()
  await expect.poll(() => provider.hasLocalChanges).toBe(false)
})

it("an app's own text frame on a stock client's socket is skipped", async () => {
  const { url, read } = await started()
  const app = stock('y-websocket 3', url)
  await expect.poll(app.isSynced).toBe(true)
  const { ws } = app.provider
  ws.send('keep-alive')
  app.type('later')
  await expect.poll(read).toBe('later')
  expect(app.provider.ws).toBe(ws)
})

it('an empty string, as Yrs writes one, is taken and passed on', async () => {
  // Client 1 puts "a" in the root "body", then "" and "b", each after the "a".
  const update = encoding.encode((encoder) => {
    const write = (...values: (number | string)[]) => {
      for (const value of values) {
        if (typeof value === 'string') encoding.writeVarString(encoder, value)
        else encoding.writeUint8(encoder, value)
      }
    }
    write(1, 3, 1, 0)
    write(0x04, 1, 'body', 'a')
    write(0x84, 1, 0, '')
    write(0x84, 1, 0, 'b')
    write(0)
  })
  const { url, errors } = await started()
  const early = ours(url)
  await early.connection.whenSynced()
  ;(await bare(`${url}/${DOC}`)).send({ type: 'update', update })
  await expect.poll(early.read).toBe('ab')
  await expect.poll(ours(url).read).toBe('ab')
  expect(errors).toEqual([])
})

it('an update after a gap in the clocks, which Yjs 14 applies, is passed on at once', async () => {
  const { url } = await started()
  const [writer, watcher] = [await bare(`${url}/${DOC}`), await bare(`${url}/${DOC}`)]
  watcher.send({ type: 'step1', stateVector: Uint8Array.of(0) })
  await expect.poll(watcher.types).toContain('step2')
  const doc = author(1)
  doc.getText('suggestion').insert(0, 'never sent')
  writer.send({ type: 'update', update: updateOf(doc, (text) => text.insert(0, 'accepted')) })
  const clocks = () =>
    watcher
      .messages()
      .flatMap((message) => (message.type === 'update' ? [...Y.parseUpdateMeta(message.update).from] : []))
  await expect.poll(clocks).toEqual([[1, 10]])
})

it("a large edit made before the peer's hello travels in chunks", async () => {
  fakeTime()
  const [alice, peer] = [client(), rawPeer({ role: 'dialled' })]
  alice.connect(peer.factory)
  await elapse()
  alice.type('x'.repeat(300_000))
  await elapse()
  peer.hello()
  peer.handshake()
  await elapse()
  const sizes = peer.fromCore.tryReceiveAll().map(({ length }) => length)
  expect(Math.max(...sizes)).toBeLessThan(70_000)
  expect(sizes.reduce((sum, size) => sum + size)).toBeGreaterThan(300_000)
})
