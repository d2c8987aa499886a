import { SyncError } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'
import { channel, type Receiver, type Sender } from '../../channel/channel.js'
import type { Bytes, Frame, Transport } from '../../channel/transport.js'
import { FrameReader } from '../custom/framing.js'
import { fromCloseFrame, toCloseFrame } from '../websocket/close-codes.js'
import { WINDOW_BYTES } from './protocol.js'
import { SendBuffer } from './send-buffer.js'

/** In the stream, each record is its length in four bytes, one of these, and its content. */
const FRAME = 0
/** The last record. It holds a WebSocket's close code in two bytes, and its reason. */
const CLOSE = 1

interface Options {
  role: 'dialled' | 'accepted'
  maxMessageBytes: number
  /** There are bytes to send. */
  onUnsent: () => void
}

/**
 * Either end of an HTTP session. To the core it is a transport. To the requests it is a stream of bytes in
 * each direction, which they may cut anywhere, and repeat.
 */
export class SessionEnd {
  readonly transport: Transport
  readonly outgoing = new SendBuffer()
  /** How many of the peer's bytes have arrived. */
  receivedBytes = 0
  /** Whether this end's last record is in `outgoing`. */
  hasClosed = false
  readonly #options: Options
  readonly #toCore: Sender<Frame>
  readonly #records: FrameReader
  #isOpen = true
  #onRoom = ignore

  constructor(options: Options) {
    const [localSender, fromCore] = channel<Bytes>(1000)
    const [toCore, remoteReceiver] = channel<Frame>(Infinity)
    const { role } = options
    const bytesRead = (): number => this.receivedBytes
    this.transport = { localSender, remoteReceiver, role, bytesRead, compress: role === 'dialled' }
    this.#options = options
    this.#toCore = toCore
    this.#records = new FrameReader(options.maxMessageBytes + 1)
    void toCore.closed.then((reason) => localSender.close(reason))
    void localSender.closed.then((reason) => {
      this.#isOpen = false
      toCore.close(reason)
      this.#onRoom()
    })
    void this.#write(fromCore)
  }

  /** Whether the last byte has gone out, though it may not have arrived. */
  get isAllSent(): boolean {
    return this.hasClosed && !this.outgoing.unsentBytes
  }

  /** Set while the core has so much unread that no more should be taken. Resolves when it has caught up. */
  get congestion(): Promise<void> | undefined {
    return this.#isOpen && this.#toCore.queuedBytes > WINDOW_BYTES ? this.#toCore.drained() : undefined
  }

  /** Takes the bytes that follow those so far. */
  receive(bytes: Uint8Array): void {
    this.receivedBytes += bytes.length
    if (!this.#isOpen) return
    try {
      for (const record of this.#records.add(bytes)) this.#read(record)
    } catch {
      const message = `A message is over limits.maxMessageBytes (${this.#options.maxMessageBytes})`
      this.close(new SyncError('limit-exceeded', message))
    }
  }

  /** The peer has this many of our bytes. False if that cannot be. */
  resumeAt(offset: number): boolean {
    if (this.outgoing.unsentBytes < WINDOW_BYTES) this.#onRoom()
    return this.outgoing.resumeAt(offset)
  }

  close(reason: unknown): void {
    this.#isOpen = false
    this.#toCore.close(reason)
  }

  #read(record: Uint8Array): void {
    if (record[0] === FRAME) return void this.#toCore.trySend(record.subarray(1))
    const [, high = 0, low = 0] = record
    this.close(fromCloseFrame(high * 256 + low, new TextDecoder().decode(record.subarray(3, 128))))
  }

  async #write(fromCore: Receiver<Bytes>): Promise<void> {
    for (let frames: Bytes[]; (frames = await fromCore.receiveAll()).length;) {
      for (const frame of frames.splice(0)) this.#add(FRAME, frame)
      // Meanwhile the core's own queue fills, which tells it that the peer is slow.
      const isFull = this.#isOpen && this.outgoing.unsentBytes >= WINDOW_BYTES
      const room = isFull && new Promise<void>((resolve) => (this.#onRoom = resolve))
      this.#options.onUnsent()
      if (room) await room
    }
    const [code, text] = toCloseFrame(await fromCore.closed)
    this.#add(CLOSE, Uint8Array.of(code >> 8, code & 255, ...new TextEncoder().encode(text)))
    this.hasClosed = true
    this.#options.onUnsent()
  }

  #add(kind: number, content: Uint8Array): void {
    const length = content.length + 1
    this.outgoing.add(Uint8Array.of(length >>> 24, length >>> 16, length >>> 8, length, kind))
    this.outgoing.add(content)
  }
}
