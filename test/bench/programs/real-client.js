// What the programs that run a real client share. Each takes one question from the benchmark.
import { subscribe } from 'node:diagnostics_channel'
import { once } from 'node:events'
import { WebSocket } from 'ws'

const PROVIDERS = {
  async ysync({ entry, url }, room, doc) {
    const { createContext, handleConnector, webSocketConnector } = await import(entry)
    const ctx = createContext()
    ctx.open(room, { doc })
    await handleConnector(ctx, room, webSocketConnector(url)).whenSynced()
  },
  async 'y-websocket'({ url }, room, doc) {
    const { WebsocketProvider } = await import('y-websocket')
    const provider = new WebsocketProvider(url, room, doc, {
      WebSocketPolyfill: WebSocket,
      disableBc: true,
    })
    await new Promise((resolve) => provider.once('sync', resolve))
  },
}

process.on('disconnect', () => process.exit())
export const [question] = await once(process, 'message')

/** Resolves once the document is synced. */
export const connect = (room, doc) => PROVIDERS[question.provider](question, room, doc)

const sockets = []
subscribe('net.client.socket', ({ socket }) => sockets.push(socket))

/** Both ways, on all sockets so far. */
export const wireBytes = () =>
  sockets.reduce((sum, { bytesRead, bytesWritten }) => sum + bytesRead + bytesWritten, 0)
