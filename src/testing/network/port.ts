import { atLeast, SyncError } from '../../base/errors.js'
import { channel, type Receiver, type Sender } from '../../channel/channel.js'
import type { Transport } from '../../channel/transport.js'
import { createSorter } from './post.js'
import type { Wire } from './wire.js'

/** What kind of medium a simulated link or broadcast is. */
export interface MediumOptions {
  /** How many frames may be on their way before the sender has to wait. Default 1,000. */
  capacity?: number
  /** The largest frame that it takes, 256 or more. Longer messages travel in chunks. */
  maxFrameBytes?: number
}

export function resolveMedium({
  capacity = 1000,
  maxFrameBytes,
}: MediumOptions): MediumOptions & { capacity: number } {
  atLeast(256, 'maxFrameBytes', maxFrameBytes ?? Infinity)
  return { capacity: atLeast(1, 'capacity', capacity), maxFrameBytes }
}

/** One host's transport on a simulated medium, for one document and one attempt. */
export class Port {
  readonly transport: Transport
  readonly inbox: Sender<Uint8Array>
  readonly #outbox: Receiver<Uint8Array>
  readonly #capacity: number
  readonly #docId: string

  constructor(docId: string, { capacity, maxFrameBytes }: ReturnType<typeof resolveMedium>) {
    const [localSender, outbox] = channel<Uint8Array>(capacity)
    const [inbox, remoteReceiver] = channel<Uint8Array>(Infinity)
    this.transport = { localSender, remoteReceiver, maxFrameBytes }
    this.inbox = inbox
    this.#outbox = outbox
    this.#capacity = capacity
    this.#docId = docId
  }

  /** Sends each frame to those who listen at that moment. Resolves when there are no more frames. */
  async sendTo(listeners: () => [Wire, Port][]): Promise<void> {
    const sort = createSorter(this.#docId)
    for await (const frame of this.#outbox) {
      const post = sort(frame)
      const targets = listeners()
      for (const [wire, port] of targets) wire.send(post, () => port.inbox.trySend(frame))
      for (const [wire] of targets) await wire.hasRoom(this.#capacity)
    }
  }

  /** Ends the transport as a broken medium does. */
  break(): void {
    this.inbox.close(linkIsCut())
    this.#outbox.close(linkIsCut())
    this.#outbox.tryReceiveAll()
  }
}

export const linkIsCut = (): SyncError =>
  new SyncError('disconnected', 'The simulated link is cut; heal() it')
