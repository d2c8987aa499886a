import { systemClock } from '../../base/clock.js'
import type { Frame, Transport } from '../../channel/transport.js'
import { messageTransport } from '../../transports/custom/messages.js'
import { fromCloseFrame, toCloseFrame } from '../../transports/websocket/close-codes.js'

/** The server's end of an open WebSocket, as Bun, Deno and Cloudflare Workers each have it. */
export interface HostSocket {
  /** Sends one binary message. */
  send(data: Uint8Array<ArrayBuffer>): unknown
  /** Starts the closing handshake. */
  close(code?: number, reason?: string): void
  /** Bytes sent but not yet on the network, where the host tells. */
  readonly bufferedAmount?: number
  /** The same, on Bun. */
  getBufferedAmount?(): number
}

/** Where the host passes on what happens to a socket. */
export interface SocketListener {
  /** Call it with each message. */
  message(data: Frame | string): void
  /** Call it when the socket has closed. */
  close(code?: number, reason?: string): void
}

const PAUSE_WRITING_BYTES = 1024 * 1024
const POLL_MS = 20

/** Makes a transport of a socket whose host reports to callbacks. `onBytes` is told the size of each message. */
export function hostedTransport(
  socket: HostSocket,
  onBytes: (bytes: number) => void,
): [Transport, SocketListener] {
  let listener!: SocketListener
  let isOpen = true
  const isFull = (): boolean =>
    isOpen && (socket.getBufferedAmount?.() ?? socket.bufferedAmount ?? 0) > PAUSE_WRITING_BYTES

  const transport = messageTransport((receive, end) => {
    listener = {
      message(data) {
        onBytes(typeof data === 'string' ? data.length : 'size' in data ? data.size : data.byteLength)
        // Text is no part of either protocol. Some clients send it to keep a proxy awake.
        if (typeof data !== 'string') void receive(data)
      },
      close: (code, reason) => end(fromCloseFrame(code, reason)),
    }
    return {
      role: 'accepted',
      async send(frame) {
        socket.send(frame)
        // It polls, since a WebSocket has no event for a drained buffer.
        while (isFull()) await new Promise<void>((resolve) => systemClock.after(POLL_MS, resolve))
      },
      close(reason) {
        isOpen = false
        socket.close(...toCloseFrame(reason))
      },
    }
  })
  return [transport, listener]
}
