// Run with: npm run build && deno run --allow-net --allow-env examples/portable/deno.js
/* global Deno */
import { createServer } from 'ysync-connector/server/portable'

const sync = createServer({ http: true })

async function handle(request) {
  if (request.headers.get('upgrade')?.toLowerCase() !== 'websocket') {
    return (await sync.handleRequest(request)) ?? Response.json(sync.health())
  }
  const options = await sync.checkUpgrade(request)
  if (options instanceof Response) return options
  const { socket, response } = Deno.upgradeWebSocket(request)
  socket.binaryType = 'arraybuffer'
  socket.onopen = () => {
    const listener = sync.acceptSocket(socket, options)
    socket.onmessage = ({ data }) => listener.message(data)
    socket.onclose = ({ code, reason }) => listener.close(code, reason)
  }
  return response
}

const host = Deno.serve({
  hostname: '127.0.0.1',
  port: Number(Deno.env.get('PORT') ?? 1234),
  onListen: ({ port }) => console.log(`Listening on ws://127.0.0.1:${port}`),
  handler: handle,
})

Deno.addSignalListener('SIGINT', () => sync.close().finally(() => host.shutdown()))
