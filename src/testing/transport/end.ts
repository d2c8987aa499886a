import { describe, SyncError } from '../../base/errors.js'
import { readBlobs, toBytes } from '../../channel/frames.js'
import type { Transport } from '../../channel/transport.js'
import { Fault } from './fault.js'
import { isSame, labelOf, OVERHEAD_BYTES, testFrame } from './test-frames.js'

/** Bounds a wait, and names the problem if it runs out. */
type Within = <T>(problem: string, promise: Promise<T>) => Promise<T>

/** A transport with no core behind it. The core would repair a loss, so only raw frames can show one. */
export class End {
  readonly id: number
  readonly transport: Transport
  /** The filling of each frame that it has sent. */
  readonly #sent: number[] = []
  /** How many frames have come from each other end. */
  readonly #heard = new Map<End, number>()
  readonly #within: Within
  readonly #attempt: AbortController

  constructor(id: number, transport: Transport, attempt: AbortController, within: Within) {
    this.#within = within
    this.id = id
    this.transport = transport
    this.#attempt = attempt
  }

  get isBroadcast(): boolean {
    return !!this.transport.broadcast
  }

  /** Sends a frame of about this size, or the largest that the medium takes. */
  send(bytes: number): { frame: Uint8Array; isTaken: Promise<boolean> } {
    const { localSender, maxFrameBytes = Infinity } = this.transport
    const fillBytes = Math.max(0, Math.min(bytes, maxFrameBytes) - OVERHEAD_BYTES)
    const frame = testFrame({ sender: this.id, index: this.#sent.push(fillBytes) - 1 }, fillBytes)
    return { frame, isTaken: localSender.send(frame) }
  }

  /** Whether these are exactly the bytes of a frame that it sent. */
  hasSent(frame: Uint8Array): boolean {
    const index = labelOf(frame)?.index ?? -1
    const fillBytes = this.#sent[index]
    return fillBytes !== undefined && isSame(frame, testFrame({ sender: this.id, index }, fillBytes))
  }

  /** Reads until all that the senders have sent has come: each frame once, whole, and in its sender's order. */
  async receiveFrom(senders: End[], { mayEnd = false } = {}): Promise<void> {
    const { remoteReceiver } = this.transport
    const heardFrom = (sender: End): number => this.#heard.get(sender) ?? 0
    for (let owing; (owing = senders.find((sender) => heardFrom(sender) < sender.#sent.length));) {
      const next = `frame ${heardFrom(owing) + 1} of ${owing.#sent.length}`
      const frames = await this.#within(`${next} did not arrive`, remoteReceiver.receiveAll())
      if (!frames.length && mayEnd) return
      if (!frames.length)
        throw new Error(
          `it closed before ${next} (${describe((await remoteReceiver.closed) ?? 'no reason')})`,
        )
      for (const frame of await readBlobs(frames)) this.#accept(toBytes(frame), senders)
    }
  }

  /** Ends the transport as the core does. */
  close(): void {
    const reason = new SyncError('closed', 'The connection was closed')
    this.transport.localSender.close(reason)
    this.transport.remoteReceiver.close(reason)
    this.#attempt.abort(reason)
  }

  #accept(frame: Uint8Array, senders: End[]): void {
    const label = labelOf(frame)
    if (this.isBroadcast && label?.sender === this.id) return
    const sender = senders.find(({ id }) => id === label?.sender)
    if (!label || !sender?.hasSent(frame)) {
      throw new Fault(
        `${frame.length} bytes arrived that the other end never sent as one frame`,
        "Keep each frame's bounds, and mind its byteOffset; on a byte stream use streamTransport, and for text textTransport",
      )
    }
    const expected = this.#heard.get(sender) ?? 0
    if (label.index < expected)
      throw new Fault(
        `frame ${label.index + 1} arrived twice`,
        'Listen once, and do not let the medium send again by itself',
      )
    if (label.index > expected) {
      throw new Fault(
        `frame ${label.index + 1} arrived in place of frame ${expected + 1}, which was lost or overtaken`,
        'Send one frame at a time, and wait rather than drop when a queue is full',
      )
    }
    this.#heard.set(sender, expected + 1)
  }
}
