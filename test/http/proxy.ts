import { once } from 'node:events'
import { Agent, createServer, request as forward } from 'node:http'
import { connect, type Socket } from 'node:net'
import { buffer } from 'node:stream/consumers'
import { onTestFinished, vi } from 'vitest'

/** How a proxy behaves. A test may change it at any time. */
export interface Rules {
  /** The loopback port behind it. */
  port: number
  /** `swallow` completes the handshake and then passes nothing. `hang` never answers. */
  upgrades?: 'pass' | 'refuse' | 'hang' | 'swallow'
  /** Holds each response back until it is complete. */
  buffers?: boolean
  /** Cuts a request on which nothing has come for this long. */
  idleMs?: number
  /** Asked before each piece of a response is passed on. If true, it is cut in the middle of that piece. */
  cuts?: () => boolean
}

/** A proxy on loopback, as unkind as offices and schools have them. */
export async function proxy(rules: Rules) {
  const agent = new Agent({ keepAlive: true })
  const sockets = new Set<Socket>()
  const seen = {
    actions: [] as string[],
    heads: [] as string[],
    bodies: [] as Buffer[],
    busy: 0,
    cuts: 0,
    upgrades: 0,
  }
  const keep = (socket: Socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)))
    return socket
  }

  const server = createServer(async (request, response) => {
    const { method, url: path, headers } = request
    const body = await buffer(request).catch(() => undefined)
    seen.actions.push(method === 'POST' ? /ysync=(\w+)/.exec(path)?.[1] : method)
    seen.heads.push(JSON.stringify([path, headers]))
    seen.bodies.push(body)
    const cut = () => {
      seen.cuts++
      response.destroy()
    }
    const idle = rules.idleMs ? setTimeout(cut, rules.idleMs) : undefined
    const upstream = forward({ host: '127.0.0.1', port: rules.port, method, path, headers, agent })
    seen.busy++
    response.on('close', () => {
      seen.busy--
      clearTimeout(idle)
      if (!response.writableEnded) upstream.destroy()
    })
    try {
      const [answer] = await once(upstream.on('error', () => {}).end(body), 'response')
      response.writeHead(answer.statusCode, answer.headers)
      for await (const piece of rules.buffers ? [await buffer(answer)] : answer) {
        idle?.refresh()
        if (rules.cuts?.()) return void response.write(piece.subarray(0, piece.length >> 1), cut)
        response.write(piece)
      }
      response.end()
    } catch {
      if (response.headersSent) response.destroy()
      else response.writeHead(502).end()
    }
  })

  server.on('connection', keep).on('upgrade', (request, socket: Socket) => {
    const { upgrades = 'pass' } = rules
    seen.upgrades++
    if (upgrades === 'refuse') return void socket.end('HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n')
    if (upgrades === 'hang') return
    const upstream = keep(connect(rules.port, '127.0.0.1'))
    const fields = Object.entries(request.headers).map((field) => `${field.join(': ')}\r\n`)
    upstream.write(`GET ${request.url} HTTP/1.1\r\n${fields.join('')}\r\n`)
    if (upgrades === 'pass') return void socket.pipe(upstream).pipe(socket)
    upstream.once('data', (head) => socket.write(head, () => upstream.destroy()))
    socket.on('data', (frame) => (frame[0] & 15) === 8 && socket.end())
  })

  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(async () => {
    // The clients' goodbyes spare the server its wait for them.
    const count = (action: string) => seen.actions.filter((other) => other === action).length
    await vi
      .waitUntil(() => count('close') >= count('open') && !seen.busy, { timeout: 300, interval: 5 })
      .catch(() => {})
    server.close()
    agent.destroy()
    for (const socket of sockets) socket.destroy()
  })
  return { rules, seen, url: `http://127.0.0.1:${server.address().port}` }
}
