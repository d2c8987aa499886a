import { systemClock } from '../../base/clock.js'
import { channel, type Sender } from '../../channel/channel.js'
import { MAX_UNREAD_BYTES, type Frame, type Transport } from '../../channel/transport.js'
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
  const [localSender, localReceiver] = channel<Uint8Array>(4096)
  const [remoteSender, remoteReceiver] = channel<Frame>(Infinity, { maxBytes: MAX_UNREAD_BYTES })
  const state = { isWriting: true, isOpen: true }
  const isFull = (): boolean =>
    (socket.getBufferedAmount?.() ?? socket.bufferedAmount ?? 0) > PAUSE_WRITING_BYTES

  function stop(reason: unknown): void {
    state.isOpen = false
    remoteSender.close(reason)
    localReceiver.close(reason)
  }

  async function write(): Promise<void> {
    for (let frames: Uint8Array[]; (frames = await localReceiver.receiveAll()).length;) {
      for (const frame of frames.splice(0)) {
        // It polls, since a WebSocket has no event for a drained buffer.
        while (state.isWriting && isFull())
          await new Promise<void>((wake) => systemClock.after(POLL_MS, wake))
        if (state.isOpen) socket.send(frame as Uint8Array<ArrayBuffer>)
      }
    }
    socket.close(...toCloseFrame(await localReceiver.closed, true))
  }

  void localReceiver.closed.then(() => (state.isWriting = false))
  write().catch(stop)
  const listener: SocketListener = {
    message: (data) => deliver(remoteSender, data, onBytes),
    close: (code, reason) => stop(fromCloseFrame(code, reason)),
  }
  return [{ localSender, remoteReceiver, role: 'accepted' }, listener]
}

/** Text goes on as text, for the core to judge. */
function deliver(into: Sender<Frame>, data: Frame | string, onBytes: (bytes: number) => void): void {
  onBytes(typeof data === 'string' ? data.length : 'size' in data ? data.size : data.byteLength)
  into.trySend(data as Frame)
}
