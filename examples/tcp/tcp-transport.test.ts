import { once } from 'node:events'
import { createServer, type AddressInfo, type Socket } from 'node:net'
import { test } from 'vitest'
import { checkTransport } from 'ysync-connector/testing'
import { tcpAccept, tcpDial } from './tcp-transport.js'

test('the TCP transport keeps the contract', async () => {
  await checkTransport(async () => {
    const sockets: Socket[] = []
    const server = createServer((socket) => sockets.push(socket))
    await once(server.listen(0, '127.0.0.1'), 'listening')
    const accepted = once(server, 'connection') as Promise<[Socket]>
    return {
      ends: [
        tcpDial((server.address() as AddressInfo).port),
        async (request) => tcpAccept(...(await accepted))(request),
      ],
      openResources: () => sockets.filter((socket) => !socket.destroyed).length,
      close: () => once(server.close(), 'close'),
    }
  })
})
