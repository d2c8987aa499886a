import { once } from 'node:events'
import { createServer as createHttpServer } from 'node:http'
import { createRequire } from 'node:module'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { messageTransport } from 'ysync-connector'
import { checkTransport } from 'ysync-connector/testing'
import { mqttConnector } from '../../examples/mqtt/mqtt-transport.js'
import { socketIoTransport } from '../../examples/socket-io/socket-io-transport.js'
import { root, run } from '../support/packed.js'

const packageOf = (example: string, name: string) =>
  import(createRequire(join(root, 'examples', example, 'package.json')).resolve(name))

test.each([
  ['child-process/main.ts', 'the child answers: HELLO OVER STDIO\n'],
  ['socket-io/main.js', 'bob reads: Hello over Socket.IO\n'],
  ['mqtt/main.js', 'bob reads: Hello over MQTT\n'],
])('examples/%s runs, and exits by itself', async (file, stdout) => {
  const output = await run(process.execPath, ['--import', 'tsx', `examples/${file}`], root)
  expect(output).toMatchObject({ stdout, stderr: '' })
})

describe('Socket.IO', () => {
  async function fixture(toTransport) {
    const [{ Server }, { io }] = [
      await packageOf('socket-io', 'socket.io'),
      await packageOf('socket-io', 'socket.io-client'),
    ]
    const http = createHttpServer()
    const server = new Server(http)
    await once(http.listen(0, '127.0.0.1'), 'listening')
    const accepted = new Promise((resolve) =>
      server.on('connection', (socket) => resolve(toTransport(socket))),
    )
    const url = `http://127.0.0.1:${http.address().port}`
    return {
      ends: [() => toTransport(io(url, { reconnection: false, forceNew: true })), () => accepted],
      openResources: () => server.sockets.sockets.size,
      close: () => (http.closeAllConnections(), server.close()),
    }
  }

  test('the example keeps the contract', () => checkTransport(() => fixture(socketIoTransport)), 180_000)

  test('a first try is told to wait, and which maxFrameBytes to set', async () => {
    const firstTry = (socket) =>
      messageTransport((receive, end) => {
        socket.on('yjs', receive).on('disconnect', end)
        return { send: (frame) => void socket.emit('yjs', frame), close: () => socket.disconnect(true) }
      })
    const checking = checkTransport(() => fixture(firstTry), {
      timeoutMs: 3000,
      maxUnreadBytes: 32 * 2 ** 20,
    })
    await expect(checking).rejects.toThrow(/set maxFrameBytes: 524288[^]*Return a promise from send/)
  }, 180_000)
})

test('the MQTT example keeps the contract on a real broker', async () => {
  const { Aedes } = await packageOf('mqtt', 'aedes')
  await checkTransport(async () => {
    const broker = await Aedes.createBroker()
    const server = createServer({ noDelay: true }, broker.handle)
    await once(server.listen(0, '127.0.0.1'), 'listening')
    return {
      ends: Array(3).fill(mqttConnector(`mqtt://127.0.0.1:${server.address().port}`)),
      openResources: () => broker.connectedClients,
      close: () => new Promise((resolve) => broker.close(() => server.close(resolve))),
    }
  })
}, 180_000)
