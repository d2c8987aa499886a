import { SyncError } from '../../base/errors.js'
import type { Sender } from '../../channel/channel.js'
import type { Transport } from '../../channel/transport.js'
import { split } from '../../protocol/chunks.js'
import { encode } from '../../protocol/codec.js'
import type { Stamp } from '../../protocol/messages.js'
import type { Link } from './link.js'

/** Even where the medium takes more, chunks show progress, and show that a slow link is alive. */
const CHUNK_BYTES = 64 * 1024
const CONGESTED_BYTES = 1024 * 1024

/** The sending side of a link: cuts long frames into chunks, and bounds what is held for the peer. */
export class Outbox {
  /** Whether anything was sent since this was last cleared. */
  isUsed = false
  readonly #link: Link
  readonly #sender: Sender<Uint8Array>
  readonly #maxFrameBytes: number
  #canChunk: boolean | undefined
  /** Frames that wait, in order, until it is known whether the peer takes chunks. */
  #undecided: Uint8Array[] | undefined
  #chunkId = 0
  #largestBytes = 0

  constructor(link: Link, { localSender, maxFrameBytes = Infinity }: Transport) {
    this.#link = link
    this.#sender = localSender
    this.#maxFrameBytes = maxFrameBytes
  }

  allowChunks(canChunk: boolean): void {
    this.#canChunk = canChunk
    const waiting = this.#undecided ?? []
    this.#undecided = undefined
    for (const frame of waiting) this.send(frame)
  }

  /** Sends a frame that a later diff could replace, unless the peer's queue is full. */
  offer(frame: Uint8Array, stamp?: Stamp): boolean {
    const { maxBufferedBytes } = this.#link.room.ctx.limits
    if (this.#undecided || this.#sender.queuedBytes >= Math.min(CONGESTED_BYTES, maxBufferedBytes / 4))
      return false
    if (this.#isLong(frame)) this.send(frame, stamp)
    else if (!this.#sender.trySend(frame)) return false
    return (this.isUsed = true)
  }

  /** Sends a frame that must arrive. On a broadcast medium each chunk needs the frame's stamp too. */
  send(frame: Uint8Array, stamp?: Stamp): void {
    const sender = this.#sender
    const { maxBufferedBytes } = this.#link.room.ctx.limits
    const before = sender.queuedBytes
    if (!before) this.#largestBytes = 0
    this.isUsed = true

    if (before - this.#largestBytes > maxBufferedBytes) {
      const message = `The peer left more than limits.maxBufferedBytes (${maxBufferedBytes}) unread`
      this.#link.fail(new SyncError('buffer-overflow', message))
    } else if (this.#undecided) this.#undecided.push(frame)
    else if (!this.#isLong(frame)) this.#put(frame)
    else if (this.#canChunk) {
      for (const chunk of split(frame, this.#chunkId++, Math.min(CHUNK_BYTES, this.#maxFrameBytes))) {
        this.#put(stamp ? encode(chunk, stamp) : encode(chunk))
      }
    } else if (this.#canChunk === undefined) this.#undecided = [frame]
    else {
      const message = `${frame.length} bytes are over the transport's maxFrameBytes, and the peer takes no chunks`
      this.#link.fail(new SyncError('limit-exceeded', message))
    }
    this.#largestBytes = Math.max(this.#largestBytes, sender.queuedBytes - before)
  }

  /** Whether frames are held back until the peer is known. */
  get isUndecided(): boolean {
    return !!this.#undecided
  }

  #isLong({ length }: Uint8Array): boolean {
    return length > this.#maxFrameBytes || (!!this.#canChunk && length > CHUNK_BYTES)
  }

  #put(frame: Uint8Array): void {
    if (!this.#sender.trySend(frame)) void this.#sender.send(frame)
  }
}
