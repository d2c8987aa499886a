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
  /** From the peer's hello. Refusing here saves an upload that could end before the peer's refusal is read. */
  peerMaxBytes = Infinity
  readonly #link: Link
  readonly #sender: Sender<Uint8Array>
  readonly #maxFrameBytes: number
  readonly #congestedBytes: number
  #canChunk: boolean | undefined
  /** Long frames that wait until it is known whether the peer takes chunks. */
  readonly #undecided: Uint8Array[] = []
  #chunkId = 0
  #largestBytes = 0

  constructor(link: Link, { localSender, maxFrameBytes = Infinity }: Transport) {
    this.#link = link
    this.#sender = localSender
    this.#maxFrameBytes = maxFrameBytes
    this.#congestedBytes = Math.min(CONGESTED_BYTES, link.room.ctx.limits.maxBufferedBytes / 4)
  }

  /** Whether a long message could not be sent yet. */
  get isUndecided(): boolean {
    return this.#canChunk === undefined && this.#maxFrameBytes < Infinity
  }

  get isCongested(): boolean {
    return this.#sender.queuedBytes >= this.#congestedBytes
  }

  allowChunks(canChunk: boolean): void {
    this.#canChunk = canChunk
    for (const frame of this.#undecided.splice(0)) this.send(frame)
  }

  /** Sends a frame that a later diff could replace, unless the peer's queue is full. */
  offer(frame: Uint8Array, stamp?: Stamp): boolean {
    if (this.isCongested) return false
    if (!this.#isLong(frame)) {
      if (!this.#sender.trySend(frame)) return false
    } else if (this.isUndecided) return false
    else this.send(frame, stamp)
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
    } else if (!this.#isLong(frame)) this.#put(frame)
    else if (this.isUndecided) this.#undecided.push(frame)
    else if (this.#canChunk && frame.length <= this.peerMaxBytes) {
      for (const chunk of split(frame, this.#chunkId++, Math.min(CHUNK_BYTES, this.#maxFrameBytes))) {
        this.#put(stamp ? encode(chunk, stamp) : encode(chunk))
      }
    } else {
      const limit = this.#canChunk
        ? "the peer's limits.maxMessageBytes"
        : 'maxFrameBytes for a peer without chunks'
      this.#link.fail(new SyncError('limit-exceeded', `${frame.length} bytes are over ${limit}; raise it`))
    }
    this.#largestBytes = Math.max(this.#largestBytes, sender.queuedBytes - before)
  }

  #isLong({ length }: Uint8Array): boolean {
    return length > this.#maxFrameBytes || (!!this.#canChunk && length > CHUNK_BYTES)
  }

  #put(frame: Uint8Array): void {
    if (!this.#sender.trySend(frame)) void this.#sender.send(frame)
  }
}
