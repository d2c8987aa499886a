import { systemClock } from '../../base/clock.js'
import { SyncError } from '../../base/errors.js'
import { deferred } from '../../base/promises.js'
import { channel, type Receiver } from '../../channel/channel.js'
import { MAX_UNREAD_BYTES, type Frame, type Transport } from '../../channel/transport.js'
import { fromCloseFrame, fromSocketError, toCloseFrame } from './close-codes.js'
import { asNodeSocket, CONNECTING, OPEN, type Socket } from './socket.js'

const PAUSE_READING_BYTES = 256 * 1024
const PAUSE_WRITING_BYTES = 1024 * 1024
const MAX_POLL_MS = 100
/** How long a peer has to take the last frames and answer the close. */
const CLOSE_GRACE_MS = 3000

export interface SocketTransport {
  transport: Transport
  /** Rejects if the socket closes without having opened. */
  opened: Promise<void>
}

/** Starts listening at once, so that no frame is missed while the caller decides what to do with them. */
export function socketTransport(socket: Socket): SocketTransport {
  const node = asNodeSocket(socket)
  const [localSender, localReceiver] = channel<Uint8Array>(4096)
  const [remoteSender, remoteReceiver] = channel<Frame>(Infinity, {
    maxBytes: node ? Infinity : MAX_UNREAD_BYTES,
  })
  const opened = deferred()

  const stop = (reason: unknown): void => {
    opened.reject(reason)
    remoteSender.close(reason)
    localReceiver.close(reason)
  }
  socket.addEventListener('open', () => opened.resolve())
  socket.addEventListener('close', ({ code, reason }) => stop(fromCloseFrame(code, reason)))
  socket.addEventListener('error', ({ error }) => {
    // A browser's error event says nothing, and the close event that follows has the code.
    if (error !== undefined || socket.readyState !== OPEN) stop(fromSocketError(error))
  })

  if (node) {
    let isPaused = false
    const resume = (): void => {
      isPaused = false
      node.resume()
    }
    node.binaryType = 'nodebuffer'
    // Its owner may have paused it while checking access.
    if (node.readyState === OPEN) resume()
    node.on('message', (data, isBinary) => {
      // Text goes on as text, for the core to refuse.
      remoteSender.trySend(isBinary ? data : ('' as never))
      if (isPaused || remoteSender.queuedBytes < PAUSE_READING_BYTES) return
      isPaused = true
      node.pause()
      void remoteSender.drained().then(resume)
    })
  } else {
    socket.binaryType = 'arraybuffer'
    socket.addEventListener('message', ({ data }) => remoteSender.trySend(data as Frame))
  }

  if (socket.readyState === OPEN) opened.resolve()
  else if (socket.readyState !== CONNECTING) stop(fromCloseFrame())
  void localReceiver.closed.then(opened.reject)
  void opened.promise
    .then(() => write(socket, localReceiver))
    .catch(stop)
    .then(async () => hangUp(socket, await localReceiver.closed))

  return { transport: { localSender, remoteReceiver }, opened: opened.promise }
}

async function write(socket: Socket, frames: Receiver<Uint8Array>): Promise<void> {
  // Corked, all the frames of one flush share one system call.
  const wire = asNodeSocket(socket)?._socket
  let isEnding = false
  let wake: (() => void) | undefined
  void frames.closed.then(() => {
    isEnding = true
    wake?.()
  })
  const isFull = (): boolean => !isEnding && socket.bufferedAmount > PAUSE_WRITING_BYTES

  for (let batch; (batch = await frames.receiveAll()).length && socket.readyState === OPEN;) {
    wire?.cork()
    for (const frame of batch.splice(0)) socket.send(frame as Uint8Array<ArrayBuffer>)
    wire?.uncork()
    // A WebSocket has no event for a drained buffer.
    for (let ms = 1; isFull(); ms = Math.min(ms * 2, MAX_POLL_MS)) {
      let timer
      await new Promise<void>((resolve) => (timer = setTimeout((wake = resolve), ms)))
      clearTimeout(timer)
    }
  }
}

function hangUp(socket: Socket, reason: unknown): void {
  if (socket.readyState > OPEN) return
  const node = asNodeSocket(socket)
  socket.close(...toCloseFrame(reason, !!node))
  if (!node) return
  // `ws` would wait 30 s for a dead peer to answer.
  const isDead = reason instanceof SyncError && reason.code === 'timeout'
  const cancel = systemClock.after(isDead ? 0 : CLOSE_GRACE_MS, () => node.terminate(), true)
  socket.addEventListener('close', cancel)
}
