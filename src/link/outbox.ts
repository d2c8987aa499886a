import { SyncError } from '../base/errors.js'
import type { Sender } from '../channel/channel.js'
import type { Transport } from '../channel/transport.js'
import { split } from '../protocol/chunks.js'
import { encode } from '../protocol/codec.js'
import type { Stamp } from '../protocol/messages.js'

/** Even where the medium takes more, chunks show progress, and show that a slow link is alive. */
export const CHUNK_BYTES = 64 * 1024
const CONGESTED_BYTES = 1024 * 1024

export const overflow = (maxBytes: number): SyncError =>
  new SyncError('buffer-overflow', `The peer left more than limits.maxBufferedBytes (${maxBytes}) unread`)

/** Writes frames to a transport: cuts long ones into chunks, and bounds what is held for the peer. */
export class Outbox {
  /** Whether anything was sent since this was last cleared. */
  isUsed = false
  /** Refusing here saves an upload that could end before the peer's refusal is read. */
  peerMaxBytes = Infinity
  /** Unset until the peer has shown whether it takes chunks. */
  canChunk: boolean | undefined
  readonly #sender: Sender<Uint8Array>
  readonly #maxFrameBytes: number
  readonly #maxBufferedBytes: number
  readonly #fail: (error: SyncError) => void
  /** Frames that the medium cannot take whole, until `canChunk` is known. */
  readonly #undecided: Uint8Array[] = []
  #chunkId = 0
  #largestBytes = 0

  constructor(transport: Transport, maxBufferedBytes: number, fail: (error: SyncError) => void) {
    this.#sender = transport.localSender
    this.#maxFrameBytes = transport.maxFrameBytes ?? Infinity
    this.#maxBufferedBytes = maxBufferedBytes
    this.#fail = fail
  }

  get isCongested(): boolean {
    return this.#sender.queuedBytes >= Math.min(CONGESTED_BYTES, this.#maxBufferedBytes / 4)
  }

  /** The longest frame that the peer is sure to take. */
  get maxBytes(): number {
    return Math.min(this.peerMaxBytes, this.canChunk ? Infinity : this.#maxFrameBytes)
  }

  drained(): Promise<void> {
    return this.#sender.drained()
  }

  allowChunks(canChunk: boolean): void {
    this.canChunk = canChunk
    for (const frame of this.#undecided.splice(0)) this.send(frame)
  }

  /** Sends a frame that a later diff could replace, unless the peer's queue is full or it may need chunks. */
  offer(frame: Uint8Array, stamp?: Stamp): boolean {
    if (this.isCongested) return false
    if (!this.#isLong(frame)) {
      if (!this.#sender.trySend(frame)) return false
    } else if (this.canChunk === undefined) return false
    else this.send(frame, stamp)
    return (this.isUsed = true)
  }

  /** Sends a frame that must arrive. On a broadcast medium each chunk needs the frame's stamp too. */
  send(frame: Uint8Array, stamp?: Stamp): void {
    const sender = this.#sender
    const before = sender.queuedBytes
    if (!before) this.#largestBytes = 0
    this.isUsed = true

    if (before - this.#largestBytes > this.#maxBufferedBytes) this.#fail(overflow(this.#maxBufferedBytes))
    else if (this.canChunk ? !this.#isLong(frame) : frame.length <= this.#maxFrameBytes) this.#put(frame)
    else if (this.canChunk === undefined) this.#undecided.push(frame)
    else if (frame.length <= this.maxBytes) {
      for (const chunk of split(frame, this.#chunkId++, Math.min(CHUNK_BYTES, this.#maxFrameBytes))) {
        this.#put(stamp ? encode(chunk, stamp) : encode(chunk))
      }
    } else {
      const limit = this.canChunk
        ? "the peer's limits.maxMessageBytes"
        : 'maxFrameBytes for a peer without chunks'
      this.#fail(new SyncError('limit-exceeded', `${frame.length} bytes are over ${limit}; raise it`))
    }
    this.#largestBytes = Math.max(this.#largestBytes, sender.queuedBytes - before)
  }

  #isLong({ length }: Uint8Array): boolean {
    return length > Math.min(CHUNK_BYTES, this.#maxFrameBytes)
  }

  #put(frame: Uint8Array): void {
    if (!this.#sender.trySend(frame)) void this.#sender.send(frame)
  }
}
