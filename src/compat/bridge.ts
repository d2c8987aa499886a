import { toSyncError } from '../base/errors.js'
import { deferred } from '../base/promises.js'
import { channel, type Sender } from '../channel/channel.js'
import { toBytes } from '../channel/frames.js'
import { MAX_UNREAD_BYTES, type Transport } from '../channel/transport.js'
import type { Connection } from '../connection/connection.js'
import { handleConnector } from '../context/handle-connector.js'
import type { Context } from '../context/context.js'
import { messageAuth, runHandler, type HandlerHost } from './handlers.js'

const HELLO = 0x59

/**
 * No hello passes, either way, so each peer is met as a stock one. Servers with auth messages of their
 * own, and code that reads `provider.ws`, then see only frames that they know.
 */
const isHello = (frame: Uint8Array): boolean => frame[0] === messageAuth && frame[1] === HELLO

type Facts = Pick<Transport, 'role' | 'broadcast'>

/** Joins a socket or a cross-tab channel to the core, by way of the provider's `messageHandlers`. */
export class Bridge {
  readonly connection: Connection
  readonly #provider: HandlerHost
  readonly #write: (frame: Uint8Array) => void
  readonly #isToServer: boolean
  readonly #inbox: Sender<Uint8Array>

  constructor(ctx: Context, provider: HandlerHost, write: (frame: Uint8Array) => void, facts: Facts) {
    const [inbox, remoteReceiver] = channel<Uint8Array>(Infinity, { maxBytes: MAX_UNREAD_BYTES })
    const transport = { localSender: new DirectSender(write), remoteReceiver, ...facts }
    this.#provider = provider
    this.#write = write
    this.#isToServer = !facts.broadcast
    this.#inbox = inbox
    this.connection = handleConnector(ctx, ROOM, () => transport, { origin: provider })
  }

  receive(data: unknown): void {
    // Text is the application's own business with its server.
    if (typeof data === 'string') return
    try {
      const frame = toBytes(data)
      if (isHello(frame)) return
      if (runHandler(this.#provider, frame, this.#isToServer, this.#write)) this.#inbox.trySend(frame)
    } catch (thrown) {
      // Thrown on from a socket's handler, it would end a Node process.
      console.error(toSyncError(thrown, 'invalid-frame', 'A frame could not be handled'))
    }
  }

  /** The medium has gone. The connection closes once it has read what came before. */
  end(): void {
    this.#inbox.close()
  }
}

/** The id of a provider's document in its own context. It is not the room's name, which a subdocument may share. */
export const ROOM = ''

/** Writes at once and queues nothing, so that the last edits are out when `disconnect()` returns. */
class DirectSender implements Sender<Uint8Array> {
  readonly queuedBytes = 0
  readonly #closed = deferred<unknown>()
  #write: ((frame: Uint8Array) => void) | undefined

  constructor(write: (frame: Uint8Array) => void) {
    this.#write = write
  }

  get closed(): Promise<unknown> {
    return this.#closed.promise
  }

  trySend(frame: Uint8Array): boolean {
    try {
      if (!isHello(frame)) this.#write?.(frame)
    } catch (error) {
      this.close(error)
    }
    return !!this.#write
  }

  send(frame: Uint8Array): Promise<boolean> {
    return Promise.resolve(this.trySend(frame))
  }

  drained(): Promise<void> {
    return Promise.resolve()
  }

  close(reason?: unknown): void {
    this.#write = undefined
    this.#closed.resolve(reason)
  }
}
