import { channel, type Receiver, type Sender } from '../../channel/channel.js'
import type { Transport } from '../../channel/transport.js'
import { HOCUSPOCUS_PROVIDER, HOCUSPOCUS_SERVER } from '../../protocol/dialects/hocuspocus.js'
import { asPlain, decodeAuth, decodeControl, encodeControl } from '../../protocol/hocuspocus.js'
import { encodeName, withName, type Control } from '../../protocol/hocuspocus.js'
import type { Message } from '../../protocol/messages.js'
import type { Wire } from './wire.js'

/** How much one document may put on the wire before it waits for the wire to drain. */
const TURN_BYTES = 64 * 1024
const FRAME_OVERHEAD_BYTES = 64

/** The core gives all of a room's peers the same frame, so they can share its named copy too. */
const namedFrames = new WeakMap<Uint8Array, { name: string; frame: Uint8Array }>()

/** One document's share of a wire. To the core it is a transport of plain frames. */
export abstract class Lane {
  readonly name: string
  readonly prefix: Uint8Array
  readonly transport: Transport
  protected readonly wire: Wire
  readonly #inbox: Sender<Uint8Array>
  readonly #written: Promise<void>
  /** `ending`: what is queued still goes out. `cut`: the peer has left, and nothing more does. */
  #state: 'open' | 'ending' | 'cut' = 'open'
  #wake: (() => void) | undefined

  constructor(wire: Wire, name: string, role: Transport['role']) {
    const [localSender, localReceiver] = channel<Uint8Array>(4096)
    // The wire watches `unreadBytes`, since only it can pause.
    const [remoteSender, remoteReceiver] = channel<Uint8Array>(Infinity)
    this.wire = wire
    this.name = name
    this.prefix = encodeName(name)
    const maxFrameBytes = (wire.transport.maxFrameBytes ?? Infinity) - this.prefix.length
    const dialect = role === 'accepted' ? HOCUSPOCUS_PROVIDER : HOCUSPOCUS_SERVER
    this.transport = {
      localSender,
      remoteReceiver,
      maxFrameBytes,
      compress: wire.transport.compress,
      bytesRead: wire.transport.bytesRead,
      fireAndForget: wire.transport.fireAndForget,
      role,
      ping: wire.ping,
      dialect,
      socket: wire,
    }
    this.#inbox = remoteSender
    this.#written = this.#write(localReceiver)
    void localSender.closed.then(() => {
      if (this.#state === 'open') this.#state = 'ending'
      this.#wake?.()
    })
    wire.add(this)
  }

  protected abstract onControl(control: Control): void
  /** Whether this end sends the message in Hocuspocus's form. */
  protected abstract translates(message: Message): message is Message & Control
  /** This end has closed the document, and its last frame is on the wire. */
  protected abstract sayGoodbye(reason: unknown): void

  get unreadBytes(): number {
    return this.#inbox.queuedBytes
  }

  whenRead(): Promise<void> {
    return this.#inbox.drained()
  }

  receive(payload: Uint8Array): void {
    const control = decodeControl(payload)
    if (control) this.onControl(control)
    else this.deliver(asPlain(payload))
  }

  /** Ends the document from this end. Resolves when all that it had queued is on the wire. */
  stop(reason: unknown): Promise<void> {
    this.#inbox.close(reason)
    this.transport.localSender.close(reason)
    return this.#written
  }

  /** A promise if the peer is not ready for this frame. A document that is closing does not wait for it. */
  protected holdBack?(frame: Uint8Array): Promise<void> | undefined

  protected deliver(frame: Uint8Array): void {
    this.#inbox.trySend(frame)
  }

  protected put(frame: Uint8Array): void {
    const message = decodeAuth(frame)
    if (message && this.translates(message)) return this.send(message)
    let named = namedFrames.get(frame)
    if (named?.name !== this.name) {
      named = { name: this.name, frame: withName(this.prefix, frame) }
      namedFrames.set(frame, named)
    }
    this.wire.write(named.frame)
  }

  protected send(control: Control): void {
    this.wire.write(withName(this.prefix, encodeControl(control)))
  }

  /** The peer has closed the document, so its name is free at once. What it sent before is still read. */
  protected cut(reason: unknown): void {
    this.#state = 'cut'
    this.wire.remove(this)
    void this.stop(reason)
  }

  #whileOpen(wait: Promise<void>): Promise<void> {
    return new Promise((resolve) =>
      this.#state === 'open' ? void wait.then((this.#wake = resolve)) : resolve(),
    )
  }

  async #write(frames: Receiver<Uint8Array>): Promise<void> {
    let spentBytes = 0
    for (let batch: Uint8Array[]; (batch = await frames.receiveAll()).length;) {
      const { localSender } = this.wire.transport
      if (!localSender.queuedBytes) spentBytes = 0
      for (const frame of batch.splice(0)) {
        const held = this.holdBack?.(frame)
        if (held) await this.#whileOpen(held)
        // Meanwhile this lane's own queue fills, which the core notices, and the other lanes go ahead.
        if (spentBytes >= TURN_BYTES && this.#state === 'open') {
          await this.#whileOpen(localSender.drained())
          spentBytes = 0
        }
        if (this.#state === 'cut') return
        spentBytes += frame.length + FRAME_OVERHEAD_BYTES
        this.put(frame)
      }
    }
    const reason = await frames.closed
    this.#inbox.close(reason)
    if (this.#state !== 'cut') this.sayGoodbye(reason)
  }
}
