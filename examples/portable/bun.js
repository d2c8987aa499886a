// Run with: npm run build && bun examples/portable/bun.js
/* global Bun */
import { createServer } from 'ysync-connector/server/portable'

const sync = createServer({ http: true })

const host = Bun.serve({
  hostname: '127.0.0.1',
  port: Number(process.env.PORT ?? 1234),
  // The HTTP transport holds a request for up to 20 s, and Bun's default is 10.
  idleTimeout: 30,
  async fetch(request, host) {
    if (request.headers.get('upgrade')?.toLowerCase() !== 'websocket') {
      return (await sync.handleRequest(request)) ?? Response.json(sync.health())
    }
    const options = await sync.checkUpgrade(request)
    if (options instanceof Response) return options
    if (!host.upgrade(request, { data: { options } })) return new Response(null, { status: 400 })
  },
  websocket: {
    // Bun's defaults would cut off, or silently drop, a message of over 16 MiB.
    maxPayloadLength: 128 * 1024 * 1024,
    backpressureLimit: 256 * 1024 * 1024,
    closeOnBackpressureLimit: true,
    open: (socket) => (socket.data.listener = sync.acceptSocket(socket, socket.data.options)),
    message: (socket, data) => socket.data.listener.message(data),
    close: (socket, code, reason) => socket.data.listener.close(code, reason),
  },
})
console.log(`Listening on ws://127.0.0.1:${host.port}`)

process.once('SIGINT', () => sync.close().finally(() => host.stop()))
