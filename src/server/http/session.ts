import { systemClock } from '../../base/clock.js'
import { SyncError } from '../../base/errors.js'
import { deferred, ignore } from '../../base/promises.js'
import { channel, type Receiver, type Sender } from '../../channel/channel.js'
import type { Transport } from '../../channel/transport.js'
import { CLOSE_GRACE_MS } from '../../transports/custom/messages.js'
import { PROBE_MS } from '../../transports/http/protocol.js'
import { SessionEnd } from '../../transports/http/session-end.js'

/** Many proxies cut a request that is idle for 30 s. */
const MAX_HOLD_MS = 20_000

export interface SessionLimits {
  maxMessageBytes: number
  /** A session that gets no request for this long has lost its client. */
  timeoutMs: number
}

/** The server's end of an HTTP session. It holds one request of each kind: a newer one ends the older. */
export class Session {
  /** Told of the size of what arrives, before any of it is read. */
  onBytes: (bytes: number) => void = ignore
  readonly #end: SessionEnd
  readonly #timeoutMs: number
  readonly #holdMs: number
  readonly #over = deferred()
  /** The response that takes the next bytes. */
  #response: Sender<Uint8Array> | undefined
  #isStreaming = false
  #probe: Sender<Uint8Array> | undefined
  #endSend = ignore
  #cancelExpiry = ignore
  #isClosing = false

  constructor({ maxMessageBytes, timeoutMs }: SessionLimits) {
    this.#timeoutMs = timeoutMs
    this.#holdMs = Math.min(MAX_HOLD_MS, (timeoutMs * 2) / 3)
    this.#end = new SessionEnd({ role: 'accepted', maxMessageBytes, onUnsent: () => this.#flush() })
    this.#renew()
    void this.transport.localSender.closed.then(() => this.#linger())
  }

  get transport(): Transport {
    return this.#end.transport
  }

  /** Resolves when it has no use for more requests. */
  get over(): Promise<void> {
    return this.#over.promise
  }

  /** Takes the client's bytes once there is room. Resolves with how many it has in all. */
  async send(offset: number, bytes: Uint8Array, isLast: boolean): Promise<number> {
    const end = this.#end
    this.#renew()
    this.#endSend()
    // A page that is gone cannot try again, so the last bytes do not wait.
    const congestion = isLast ? undefined : end.congestion
    const hasRoom = !congestion || (await this.#waitFor(congestion))
    const news = bytes.subarray(end.receivedBytes - offset)
    if (hasRoom && offset <= end.receivedBytes) {
      this.onBytes(news.length)
      end.receive(news)
      if (isLast) this.#finish()
    }
    return Math.min(end.receivedBytes, offset + bytes.length)
  }

  /** A response with our bytes from `offset` on. There is none if the client cannot have just that many. */
  receive(offset: number, action: 'stream' | 'poll' | 'check'): Receiver<Uint8Array> | undefined {
    if (!this.#end.resumeAt(offset)) return undefined
    this.#renew()
    this.#response?.close()
    const [response, body] = hold(action === 'check' ? 0 : this.#holdMs)
    this.#response = response
    this.#isStreaming = action === 'stream'
    this.#flush()
    return body
  }

  probe(): Receiver<Uint8Array> {
    this.#probe?.close()
    const [response, body] = hold(PROBE_MS)
    this.#probe = response
    response.trySend(Uint8Array.of(0))
    return body
  }

  #flush(): void {
    const { outgoing } = this.#end
    if (!this.#response || !outgoing.unsentBytes) return
    const isSent = this.#response.trySend(outgoing.next())
    // The client's next request says what has arrived, and so frees the window.
    if (isSent && this.#isStreaming && !outgoing.isWindowFull && !this.#end.isAllSent) return
    this.#response.close()
    this.#response = undefined
  }

  #waitFor(room: Promise<void>): Promise<boolean> {
    const outcome = deferred<boolean>()
    this.#endSend = () => outcome.resolve(false)
    void room.then(() => outcome.resolve(true))
    return outcome.promise.finally(systemClock.after(this.#holdMs, this.#endSend, true))
  }

  #renew(): void {
    if (this.#isClosing) return
    this.#cancelExpiry()
    const expire = (): void => {
      this.#finish(new SyncError('timeout', `No request came in limits.timeoutMs (${this.#timeoutMs})`))
    }
    this.#cancelExpiry = systemClock.after(this.#timeoutMs, expire, true)
  }

  /** The client has a while to fetch the last bytes, and to answer them with a close of its own. */
  #linger(): void {
    if (this.#isClosing) return
    this.#isClosing = true
    this.#cancelExpiry()
    this.#cancelExpiry = systemClock.after(CLOSE_GRACE_MS, () => this.#finish())
  }

  #finish(reason?: SyncError): void {
    this.#end.close(reason)
    this.#isClosing = true
    this.#cancelExpiry()
    this.#endSend()
    this.#response?.close()
    this.#probe?.close()
    this.#over.resolve()
  }
}

/** The two ends of a response's body, which ends by itself after a while. */
function hold(ms: number): [Sender<Uint8Array>, Receiver<Uint8Array>] {
  const [response, body] = channel<Uint8Array>(Infinity)
  void response.closed.then(systemClock.after(ms, () => response.close(), true))
  return [response, body]
}
