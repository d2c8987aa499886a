import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { createServer, type Socket } from 'node:net'
import { promisify } from 'node:util'
import { expect, it, onTestFinished } from 'vitest'
import { createContext, handleConnector } from 'ysync-connector'
import { tcpAccept, tcpDial } from '../../examples/tcp/tcp-transport.js'

it('the TCP example runs, and exits by itself', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ['--import', 'tsx', 'examples/tcp/main.ts'])
  expect(stdout).toBe("alice's edit was received\nbob reads: Hello over TCP\n")
})

it('dials again when its socket breaks', async () => {
  const [hub, client] = [createContext(), createContext()]
  const sockets: Socket[] = []
  const server = createServer((socket) => {
    sockets.push(socket)
    handleConnector(hub, 'doc', tcpAccept(socket))
  })
  onTestFinished(async () => void (await Promise.all([client.close(), hub.close(), server.close()])))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const connection = handleConnector(client, 'doc', tcpDial(server.address().port))
  await connection.whenSynced()

  sockets[0].destroy()
  client.open('doc').doc.getText().insert(0, 'after the break')
  await connection.flush()
  expect([sockets.length, hub.open('doc').doc.getText().toString()]).toEqual([2, 'after the break'])
})
