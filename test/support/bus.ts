import { channel, type Sender, type TransportFactory } from 'ysync-connector'
import { decode } from '../../src/protocol/codec.js'
import type { Message } from '../../src/protocol/messages.js'
import type { Facts } from './peers.js'

/** A medium where every member hears every frame, even its own. Members are numbered as they join. */
export class Bus {
  /** The first message of every frame that was posted. */
  readonly log: Message[] = []
  /** Frames for which this is true do not reach that member. */
  loses: (member: number, message: Message) => boolean = () => false
  readonly #members: Sender<Uint8Array>[] = []

  constructor(readonly facts: Facts = {}) {}

  readonly factory: TransportFactory = () => {
    const [localSender, posted] = channel<Uint8Array>(100)
    const [heard, remoteReceiver] = channel<Uint8Array>(Infinity)
    this.#members.push(heard)
    const carry = async () => {
      for await (const frame of posted) this.post(frame)
    }
    void carry()
    return { localSender, remoteReceiver, broadcast: true, ...this.facts }
  }

  post(frame: Uint8Array): void {
    if (frame.length > (this.facts.maxFrameBytes ?? Infinity)) throw new Error('the frame is too large')
    const [message] = decode(frame) as [Message]
    this.log.push(message)
    this.#members.forEach((member, index) => this.loses(index, message) || member.trySend(frame))
  }
}
