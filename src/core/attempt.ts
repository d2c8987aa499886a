import { atLeast, describe, SyncError, toSyncError } from '../base/errors.js'
import type { Transport, TransportFactory, TransportRequest } from '../channel/transport.js'
import type { Connection } from './connection.js'
import type { ConnectionOptions } from './connection-options.js'
import { GroupLink } from './link/group-link.js'
import type { Link } from './link/link.js'
import { PairLink } from './link/pair-link.js'

const MIN_FRAME_BYTES = 256

export async function resolveToken({ token }: ConnectionOptions): Promise<string | undefined> {
  try {
    return typeof token === 'function' ? await token() : token
  } catch (thrown) {
    throw toSyncError(thrown, 'callback-failed', 'The token function threw')
  }
}

/** One call of a factory, and the life of its transport. Once over, nothing that it does late has any effect. */
export class Attempt {
  transport: Transport | undefined
  link: Link | undefined
  readonly #connection: Connection
  #abort: AbortController | undefined
  #reason: SyncError | undefined

  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** Dials while the store is read. Early frames wait in the transport's bounded queue meanwhile. */
  async run(factory: TransportFactory, options: ConnectionOptions): Promise<void> {
    const connection = this.#connection
    const { room } = connection
    try {
      const loaded = room.load()
      // With no wait here the factory is called at once, and so learns of a close in the same tick.
      const token = typeof options.token === 'function' ? await resolveToken(options) : options.token
      // A one-time factory is called even so: only closing its transport releases its medium.
      if (this.#isOver() && factory.reconnect) return
      const transport = (this.transport = checked(
        factory.soleTransport ?? (await factory(this.#request(token))),
      ))
      if (!this.#isOver()) await loaded
      if (transport.role === 'accepted') await room.ctx.pacer.admit()
      if (this.#isOver()) {
        this.#release()
        return
      }
      const Kind = transport.broadcast ? (options.cluster ?? GroupLink) : PairLink
      this.link = new Kind(connection, transport)
      await this.link.run()
    } catch (thrown) {
      // Awaiting lets the caller of handleConnector add its listeners before a factory that throws is heard.
      connection.fail(
        this,
        toSyncError(await Promise.resolve(thrown), 'transport-failed', 'The transport failed'),
      )
    }
  }

  end(reason: SyncError): void {
    this.#reason = reason
    this.link?.close(reason)
    this.#release()
    this.#abort?.abort(reason)
  }

  #request(token: string | undefined): TransportRequest {
    const { docId, ctx } = this.#connection.room
    const abort = (this.#abort = new AbortController())
    if (this.#reason) abort.abort(this.#reason)
    return { docId, signal: abort.signal, token, maxMessageBytes: ctx.limits.maxMessageBytes }
  }

  #isOver(): boolean {
    return !!this.#reason
  }

  #release(): void {
    this.transport?.localSender.close(this.#reason)
    this.transport?.remoteReceiver.close(this.#reason)
  }
}

function checked(transport: Partial<Transport> | undefined): Transport {
  if (!transport?.localSender?.drained || !transport.remoteReceiver?.receiveAll) {
    const message = `A factory must return { localSender, remoteReceiver } from channel(); got ${describe(transport)}`
    throw new SyncError('invalid-argument', message)
  }
  atLeast(MIN_FRAME_BYTES, 'maxFrameBytes', transport.maxFrameBytes ?? Infinity)
  return transport as Transport
}
