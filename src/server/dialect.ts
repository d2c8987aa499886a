import type { Receiver } from '../channel/channel.js'
import { isBlob, readBlobs, toBytes } from '../channel/frames.js'
import type { Frame, Transport } from '../channel/transport.js'
import { decode, encode } from '../protocol/codec.js'

/**
 * - `plain`: y-websocket's frames, one document to a transport.
 * - `ysync`: the same, from this library's own client.
 * - `named`: Hocuspocus's frames, each with a document's name in front.
 */
export type Dialect = 'plain' | 'ysync' | 'named'

export interface Sniffed {
  dialect: Dialect
  /** Still has every frame. */
  transport: Transport
}

/** Waits for the first frame. Gives nothing if the transport closes without one. */
export async function sniff(transport: Transport): Promise<Sniffed | undefined> {
  const frames = await transport.remoteReceiver.receiveAll()
  if (!frames.length) return undefined
  const [first] = isBlob(frames[0]) ? await readBlobs([frames[0]]) : frames
  const remoteReceiver = new Rewound(frames, transport.remoteReceiver)
  return { dialect: dialectOf(toBytes(first)), transport: { ...transport, remoteReceiver } }
}

/** A named frame opens with the length of its name, so only names of under four bytes look like a type. */
export function dialectOf(frame: Uint8Array): Dialect {
  const [type = 0, , length] = frame
  if (frame.length < 2) return 'plain'
  // No plain sync message has an empty payload.
  if (type === 0) return length === 0 ? 'named' : 'plain'
  // A token after a name of one byte can also read as two presence entries, the first of client 0.
  if (type > 2 || (type === 1 && frame[2] === 2 && frame[3] === 0)) return 'named'
  try {
    const [message] = decode(frame)
    if (message?.type === 'hello') return 'ysync'
    if (message?.type !== 'presence') return 'named'
    for (const { state } of message.entries) JSON.parse(state)
    const exact = encode(message)
    return exact.every((byte, index) => byte === frame[index]) ? 'plain' : 'named'
  } catch {
    return 'named'
  }
}

/** A receiver with some frames put back. Once those are read, each call goes straight through. */
class Rewound implements Receiver<Frame> {
  readonly #early: Frame[]
  readonly #rest: Receiver<Frame>

  constructor(early: Frame[], rest: Receiver<Frame>) {
    this.#early = early
    this.#rest = rest
  }

  get closed(): Promise<unknown> {
    return this.#rest.closed
  }

  close(reason?: unknown): void {
    this.#rest.close(reason)
  }

  receiveAll(): Promise<Frame[]> {
    return this.#early.length ? Promise.resolve(this.tryReceiveAll()) : this.#rest.receiveAll()
  }

  tryReceiveAll(): Frame[] {
    const later = this.#rest.tryReceiveAll()
    return this.#early.length ? this.#early.splice(0).concat(later) : later
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Frame> {
    yield* this.#early.splice(0)
    yield* this.#rest
  }
}
