import { MAX_UNREAD_BYTES, type Frame } from '../../channel/transport.js'
import { toCloseFrame } from './close-codes.js'
import type { DialOptions, Driver, Socket, WebSocketLike } from './socket.js'

export function dial(url: string, { protocols }: DialOptions): WebSocketLike {
  return new WebSocket(url, protocols)
}

export function driverFor(socket: Socket): Driver {
  return {
    maxUnreadBytes: MAX_UNREAD_BYTES,
    read(into) {
      socket.binaryType = 'arraybuffer'
      socket.addEventListener('message', ({ data }) => into.trySend(data as Frame))
    },
    soon: (write) => void Promise.resolve().then(() => write()),
    write(frames) {
      for (const frame of frames) socket.send(frame as Uint8Array<ArrayBuffer>)
    },
    hangUp: (reason) => socket.close(...toCloseFrame(reason, false)),
  }
}
