import { atLeast, type SyncError } from '../base/errors.js'
import { checkMade } from '../channel/source.js'
import type { Transport, TransportFactory, TransportRequest } from '../channel/transport.js'
import type { Link } from '../link/link.js'

const MIN_FRAME_BYTES = 256

/** One call of a factory, and the life of its transport. Once over, nothing that it does late has any effect. */
export class Attempt {
  transport: Transport | undefined
  link: Link | undefined
  #abort: AbortController | undefined
  #reason: SyncError | undefined

  constructor(readonly startedAt: number) {}

  /** If it is, a transport that came late is closed. */
  isOver(): boolean {
    if (this.#reason) this.#release()
    return !!this.#reason
  }

  /** A transport that is at hand spares a request, whose signal is costly. */
  async dial(
    source: TransportFactory | Transport,
    request: Omit<TransportRequest, 'signal'>,
  ): Promise<Transport> {
    const transport = checkMade(
      typeof source === 'function' ? await source({ ...request, signal: this.#signal() }) : source,
    )
    this.transport = transport
    atLeast(MIN_FRAME_BYTES, 'maxFrameBytes', transport.maxFrameBytes ?? Infinity)
    return transport
  }

  end(reason: SyncError, isFinal: boolean): void {
    this.#reason = reason
    this.link?.close(reason, isFinal)
    this.#release()
    this.#abort?.abort(reason)
  }

  #signal(): AbortSignal {
    const abort = (this.#abort = new AbortController())
    if (this.#reason) abort.abort(this.#reason)
    return abort.signal
  }

  #release(): void {
    this.transport?.localSender.close(this.#reason)
    this.transport?.remoteReceiver.close(this.#reason)
  }
}
