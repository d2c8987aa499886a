import { once } from 'node:events'
import { connect, type Socket } from 'node:net'
import { channel, type Transport, type TransportFactory, type TransportRequest } from 'ysync-connector'
import { readFrames, withLength } from './framing.js'

/** How long a peer has to take the last frames and close its side. */
const CLOSE_GRACE_MS = 3000

/** The dialling end. The core calls it again, with growing delays, whenever the link fails. */
export function tcpDial(port: number, host = '127.0.0.1'): TransportFactory {
  const factory: TransportFactory = async (request) => {
    const socket = connect(port, host)
    try {
      await once(socket, 'connect', { signal: request.signal })
    } catch (error) {
      socket.destroy()
      throw error
    }
    return { ...overSocket(socket, request), role: 'dialled' }
  }
  return Object.assign(factory, { reconnect: true })
}

/** The accepting end, for one socket that a server has just been given. */
export function tcpAccept(socket: Socket): TransportFactory {
  return (request) => ({ ...overSocket(socket, request), role: 'accepted' })
}

function overSocket(socket: Socket, { maxMessageBytes }: TransportRequest): Transport {
  const [localSender, localReceiver] = channel<Uint8Array>(100) // core -> wire
  const [remoteSender, remoteReceiver] = channel<Uint8Array>(16) // wire -> core
  socket.setNoDelay()

  // Each loop awaits the other side's room, and that is all that backpressure takes.
  const send = async () => {
    for await (const frame of localReceiver) {
      if (!socket.write(withLength(frame))) await drained(socket)
    }
    socket.end()
  }
  const receive = async () => {
    // It reads on after the core has closed: unread input would make TCP discard our last frames.
    for await (const frame of readFrames(socket, maxMessageBytes)) await remoteSender.send(frame)
  }
  const stop = (error?: unknown) => {
    localReceiver.close(error)
    remoteSender.close(error)
    socket.destroy()
  }
  socket.on('error', stop)
  send().catch(stop)
  receive().then(stop, stop)
  void localReceiver.closed.then(() => setTimeout(stop, CLOSE_GRACE_MS).unref())
  return { localSender, remoteReceiver }
}

/** Resolves when the socket can take more, or never will. */
function drained(socket: Socket): Promise<void> {
  return new Promise((resolve) => {
    const done = () => {
      socket.off('drain', done).off('close', done)
      resolve()
    }
    if (socket.destroyed) resolve()
    else socket.on('drain', done).on('close', done)
  })
}
