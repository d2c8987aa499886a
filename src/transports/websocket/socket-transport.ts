import { driverFor } from '#platform'
import { channel } from '../../channel/channel.js'
import type { Frame, Transport } from '../../channel/transport.js'
import { fromCloseFrame } from './close-codes.js'
import { OPEN, type Socket } from './socket.js'

const PAUSE_WRITING_BYTES = 1024 * 1024
const MAX_POLL_MS = 100

/**
 * Starts listening at once, so that no frame is missed while the caller decides what to do with them.
 * Nothing may be sent before the socket is open.
 */
export function socketTransport(socket: Socket): Transport {
  const driver = driverFor(socket)
  const [localSender, localReceiver] = channel<Uint8Array>(4096, {
    onFirst: () => driver.soon(writeWhenRoom),
  })
  const [remoteSender, remoteReceiver] = channel<Frame>(Infinity, { maxBytes: driver.maxQueuedBytes })
  let poll: ReturnType<typeof setTimeout> | undefined

  function stop(reason: unknown): void {
    remoteSender.close(reason)
    localReceiver.close(reason)
  }

  function write(): void {
    if (socket.readyState !== OPEN) return
    try {
      const frames = localReceiver.tryReceiveAll()
      if (frames.length) driver.write(frames)
    } catch (thrown) {
      stop(thrown)
    }
  }

  /** Polls, since a WebSocket has no event for a drained buffer. */
  function writeWhenRoom(pollMs = 1): void {
    if (socket.readyState !== OPEN || (socket.bufferedAmount ?? 0) <= PAUSE_WRITING_BYTES) return write()
    poll = setTimeout(() => writeWhenRoom(Math.min(pollMs * 2, MAX_POLL_MS)), pollMs)
  }

  driver.read(remoteSender, stop)
  if (socket.readyState > OPEN) stop(fromCloseFrame())

  void localReceiver.closed.then((reason) => {
    clearTimeout(poll)
    write()
    if (socket.readyState <= OPEN) driver.hangUp(reason)
  })

  // Only a socket that dialled has a URL.
  return { localSender, remoteReceiver, ...(!socket.url && { role: 'accepted', ...driver.traits?.() }) }
}
