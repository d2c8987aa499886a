// Replays a trace from one real client to a second, an edit in each turn of the event loop, and
// reports the time and the bytes on both sockets. A process of its own, so that each client starts cold.
import { subscribe } from 'node:diagnostics_channel'
import { once } from 'node:events'
import { setImmediate } from 'node:timers/promises'
import { WebSocket } from 'ws'
import * as Y from 'yjs'

const PROVIDERS = {
  async ysync(url, doc) {
    const { createContext, handleConnector, webSocketConnector } = await import('ysync-connector')
    const ctx = createContext()
    ctx.open('replay', { doc })
    await handleConnector(ctx, 'replay', webSocketConnector(url)).whenSynced()
  },
  async 'y-websocket'(url, doc) {
    const { WebsocketProvider } = await import('y-websocket')
    const provider = new WebsocketProvider(url, 'replay', doc, {
      WebSocketPolyfill: WebSocket,
      disableBc: true,
    })
    await new Promise((resolve) => provider.once('sync', resolve))
  },
}

process.on('disconnect', () => process.exit())
const [{ provider, url, edits }] = await once(process, 'message')
const sockets = []
subscribe('net.client.socket', ({ socket }) => sockets.push(socket))

const [writer, reader] = [new Y.Doc(), new Y.Doc()]
for (const doc of [writer, reader]) await PROVIDERS[provider](url, doc)
const arrived = new Promise((resolve) => reader.getMap('end').observe(resolve))
const text = writer.getText('body')

const startedAt = performance.now()
for (const patches of edits) {
  writer.transact(() => {
    for (const [position, deleteCount, insertText] of patches) {
      text.delete(position, deleteCount)
      text.insert(position, insertText)
    }
  })
  await setImmediate()
}
writer.getMap('end').set('reached', true)
await arrived

process.send({
  ms: performance.now() - startedAt,
  bytes: sockets.reduce((sum, { bytesRead, bytesWritten }) => sum + bytesRead + bytesWritten, 0),
  text: reader.getText('body').toString(),
})
