import { MAX_UNREAD_BYTES, type Bytes, type Frame } from '../../channel/transport.js'
import { fromCloseFrame, fromSocketError, toWebCloseFrame } from './close-codes.js'
import { OPEN, type DialOptions, type Driver, type Socket, type WebSocketLike } from './socket.js'

export function dial(url: string, { protocols }: DialOptions): WebSocketLike {
  return new WebSocket(url, protocols)
}

export function driverFor(socket: Socket): Driver {
  return {
    maxQueuedBytes: MAX_UNREAD_BYTES,
    read(into, onEnd) {
      socket.binaryType = 'arraybuffer'
      socket.addEventListener(
        'message',
        ({ data }) => typeof data === 'string' || into.trySend(data as Frame),
      )
      socket.addEventListener('close', ({ code, reason }) => onEnd(fromCloseFrame(code, reason)))
      socket.addEventListener('error', ({ error }) => {
        // A browser's error event says nothing, and the close event that follows has the code.
        if (error !== undefined || socket.readyState !== OPEN) onEnd(fromSocketError(error))
      })
    },
    soon: (write) => void Promise.resolve().then(() => write()),
    write(frames) {
      for (const frame of frames) socket.send(frame as Bytes)
    },
    hangUp: (reason) => socket.close(...toWebCloseFrame(reason)),
  }
}
