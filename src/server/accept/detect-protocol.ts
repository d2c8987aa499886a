import type { Receiver } from '../../channel/channel.js'
import type { Frame, Transport } from '../../channel/transport.js'
import { decode, encode } from '../../protocol/codec.js'

/**
 * - `plain`: y-websocket's frames, one document to a transport.
 * - `ysync`: the same, from this library's own client.
 * - `named`: Hocuspocus's frames, each with a document's name in front.
 */
export type Dialect = 'plain' | 'ysync' | 'named'

/** The transport as an accepted one, with the frames that were read to find its dialect put back. */
export function rewind(transport: Transport, frames: Frame[]): Transport {
  return { ...transport, remoteReceiver: new Rewound(frames, transport.remoteReceiver), role: 'accepted' }
}

/** A named frame opens with the length of its name, so only names of under four bytes look like a type. */
export function dialectOf(frame: Uint8Array): Dialect {
  const type = frame[0] ?? 0
  if (frame.length < 2) return 'plain'
  // No plain sync message has an empty payload.
  if (type === 0) return frame[2] === 0 ? 'named' : 'plain'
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
