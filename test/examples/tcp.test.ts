import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { createServer, type Socket } from 'node:net'
import { Readable } from 'node:stream'
import { promisify } from 'node:util'
import { expect, it, onTestFinished } from 'vitest'
import { createContext, handleConnector } from 'ysync-connector'
import { readFrames, withLength } from '../../examples/tcp/framing.js'
import { tcpAccept, tcpDial } from '../../examples/tcp/tcp-transport.js'

const framesIn = (pieces: Buffer[], maxBytes?: number) =>
  Readable.from(readFrames(Readable.from(pieces), maxBytes))
    .map(String)
    .toArray()

it('the TCP example runs, and exits by itself', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ['--import', 'tsx', 'examples/tcp/main.ts'])
  expect(stdout).toBe("alice's edit was received\nbob reads: Hello over TCP\n")
})

it('finds the same frames wherever the stream is cut', async () => {
  const frames = ['one', '', 'a longer one', '1']
  const stream = Buffer.concat(frames.map((frame) => withLength(Buffer.from(frame))))
  for (let at = 0; at <= stream.length; at++) {
    expect(await framesIn([stream.subarray(0, at), stream.subarray(at)])).toEqual(frames)
  }
  expect(await framesIn([...stream].map((byte) => Buffer.of(byte)))).toEqual(frames)
})

it('refuses too long a frame from its header alone', () =>
  expect(framesIn([Buffer.of(0, 0, 4, 0)], 1000)).rejects.toMatchObject({ code: 'limit-exceeded' }))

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
