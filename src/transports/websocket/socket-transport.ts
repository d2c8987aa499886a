import { driverFor } from '#platform'
import { deferred } from '../../base/promises.js'
import { channel, type Receiver } from '../../channel/channel.js'
import type { Frame, Transport } from '../../channel/transport.js'
import { fromCloseFrame, fromSocketError } from './close-codes.js'
import { CONNECTING, OPEN, type Driver, type Socket } from './socket.js'

const PAUSE_WRITING_BYTES = 1024 * 1024
const MAX_POLL_MS = 100

export interface SocketTransport {
  transport: Transport
  /** Rejects if the socket closes without having opened. */
  opened: Promise<void>
}

/** Starts listening at once, so that no frame is missed while the caller decides what to do with them. */
export function socketTransport(socket: Socket): SocketTransport {
  const driver = driverFor(socket)
  const [localSender, localReceiver] = channel<Uint8Array>(4096)
  const [remoteSender, remoteReceiver] = channel<Frame>(Infinity, { maxBytes: driver.maxUnreadBytes })
  const opened = deferred()

  const stop = (reason: unknown): void => {
    opened.reject(reason)
    remoteSender.close(reason)
    localReceiver.close(reason)
  }
  socket.addEventListener('close', ({ code, reason }) => stop(fromCloseFrame(code, reason)))
  socket.addEventListener('error', ({ error }) => {
    // A browser's error event says nothing, and the close event that follows has the code.
    if (error !== undefined || socket.readyState !== OPEN) stop(fromSocketError(error))
  })
  driver.read(remoteSender)

  if (socket.readyState === OPEN) opened.resolve()
  else if (socket.readyState === CONNECTING) socket.addEventListener('open', () => opened.resolve())
  else stop(fromCloseFrame())
  void localReceiver.closed.then(opened.reject)
  void opened.promise
    .then(() => write(socket, driver, localReceiver))
    .catch(stop)
    .then(async () => {
      const reason = await localReceiver.closed
      if (socket.readyState <= OPEN) driver.hangUp(reason)
    })

  // Only a socket that dialled has a URL.
  const facts = socket.url ? {} : ({ role: 'accepted', ping: driver.ping?.bind(driver) } as const)
  return { transport: { localSender, remoteReceiver, ...facts }, opened: opened.promise }
}

async function write(socket: Socket, driver: Driver, frames: Receiver<Uint8Array>): Promise<void> {
  let isFirst = true
  let isEnding = false
  let wake: (() => void) | undefined
  void frames.closed.then(() => {
    isEnding = true
    wake?.()
  })
  const isFull = (): boolean => !isEnding && socket.bufferedAmount > PAUSE_WRITING_BYTES

  for (let batch; (batch = await frames.receiveAll()).length;) {
    if (isFirst) {
      // The greeting and the answer to the peer's can then share a write.
      await driver.whenWritable?.()
      batch.push(...frames.tryReceiveAll())
      isFirst = false
    }
    if (socket.readyState !== OPEN) return
    driver.write(batch)
    // A waiting async function keeps its variables.
    batch.length = 0
    // A WebSocket has no event for a drained buffer.
    for (let ms = 1; isFull(); ms = Math.min(ms * 2, MAX_POLL_MS)) {
      let timer
      await new Promise<void>((resolve) => (timer = setTimeout((wake = resolve), ms)))
      clearTimeout(timer)
    }
  }
}
