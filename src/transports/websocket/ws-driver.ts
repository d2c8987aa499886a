import type { Duplex } from 'node:stream'
import type { WebSocket } from 'ws'
import { systemClock } from '../../base/clock.js'
import { describe, SyncError } from '../../base/errors.js'
import type { Sender } from '../../channel/channel.js'
import type { Frame, MediumTraits } from '../../channel/transport.js'
import { fromCloseFrame, fromSocketError, toCloseFrame } from './close-codes.js'
import { OPEN, type Driver } from './socket.js'
import { packFrames } from './ws-frames.js'

/** Should a later `ws` drop these private fields, only speed is lost. */
export type WsSocket = WebSocket & { _socket?: (Duplex & { bytesRead?: number }) | null; _isServer?: boolean }

const PAUSE_READING_BYTES = 256 * 1024
/** How long a peer has to take the last frames and answer the close. */
const CLOSE_GRACE_MS = 3000

/** The writes of all sockets share one promise callback, which costs far less than one each. */
const due: (() => void)[] = []

function writeDue(): void {
  for (const write of due.splice(0)) write()
}

/** Drives a socket from `ws`, which can be paused and pinged, and can write many frames at once. */
export class WsDriver implements Driver {
  readonly maxQueuedBytes = Infinity
  readonly #socket: WsSocket
  /** The stream under an accepted socket with no extension. Its frames are neither masked nor compressed. */
  readonly #bareWire: Duplex | null | undefined
  #hasWritten = false

  constructor(socket: WsSocket) {
    this.#socket = socket
    if (socket._isServer && !socket.extensions) this.#bareWire = socket._socket
  }

  read(into: Sender<Frame>, onEnd: (reason: unknown) => void): void {
    const socket = this.#socket
    const resume = (): void => socket.resume()
    socket.binaryType = 'nodebuffer'
    // Its owner may have paused it while checking access.
    if (socket.isPaused) resume()
    socket.on('close', (code, reason) => onEnd(fromCloseFrame(code, reason.toString())))
    socket.on('error', (error) => onEnd(fromWsError(error)))
    socket.on('message', (data: Buffer, isBinary: boolean) => {
      if (isBinary) into.trySend(data)
      if (into.queuedBytes < PAUSE_READING_BYTES || socket.isPaused) return
      socket.pause()
      void into.drained().then(resume)
    })
  }

  soon(write: () => void): void {
    if (this.#hasWritten) {
      if (due.push(write) === 1) void Promise.resolve().then(writeDue)
    } else {
      // This tick follows all promise callbacks, so a greeting and the answer to the peer's share a write.
      void Promise.resolve().then(() => process.nextTick(write))
    }
    this.#hasWritten = true
  }

  /** System calls are most of what a server costs, so all the frames share one. */
  write(frames: Uint8Array[]): void {
    const wire = this.#bareWire
    if (!wire) return this.#send(frames)
    const pieces = packFrames(frames)
    if (pieces.length === 1) return void wire.write(pieces[0])
    wire.cork()
    for (const piece of pieces) wire.write(piece)
    wire.uncork()
  }

  traits(): MediumTraits {
    return { ping: () => this.ping(), bytesRead: () => this.#socket._socket?.bytesRead ?? 0 }
  }

  ping(): Promise<void> {
    const socket = this.#socket
    return new Promise((resolve) => {
      // Any bytes will do: the pong may be queued behind a long upload.
      if (socket._socket) socket._socket.once('data', () => resolve())
      else socket.once('pong', () => resolve())
      if (socket.readyState === OPEN) socket.ping()
    })
  }

  hangUp(reason: unknown): void {
    const socket = this.#socket
    socket.close(...toCloseFrame(reason))
    // `ws` would wait 30 s for a dead peer to answer.
    const isDead = reason instanceof SyncError && reason.code === 'timeout'
    socket.once(
      'close',
      systemClock.after(isDead ? 0 : CLOSE_GRACE_MS, () => socket.terminate(), true),
    )
  }

  #send(frames: Uint8Array[]): void {
    const socket = this.#socket
    socket._socket?.cork()
    for (const frame of frames) socket.send(frame)
    socket._socket?.uncork()
  }
}

function fromWsError(error: unknown): SyncError {
  const text = describe(error)
  if (/server response: 40[13]/.test(text)) return fromSocketError(error, 'unauthorized')
  return fromSocketError(error, text.includes('Max payload') ? 'limit-exceeded' : undefined)
}
