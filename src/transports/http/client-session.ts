import { systemClock } from '../../base/clock.js'
import { SyncError } from '../../base/errors.js'
import { onPage } from '../../base/page.js'
import { ignore } from '../../base/promises.js'
import type { Transport } from '../../channel/transport.js'
import { CLOSE_GRACE_MS } from '../custom/messages.js'
import { bytesOf, readBody, Refusal, RequestLine, toRequestError } from './post.js'
import { decodeOffset, encodeEnvelope, PROBE_MS, type Action } from './protocol.js'
import { SessionEnd } from './session-end.js'

export type Post = (action: Action, init: RequestInit) => Promise<Response>

/** A request that a proxy has cut is repeated at once. When they go on failing, the core takes over. */
const RETRY_DELAYS_MS = [0, 100, 400]
const NO_BYTES = new Uint8Array()

/** The client's end of a session: one request at a time in each direction. */
export class ClientSession {
  readonly #id: Uint8Array
  readonly #post: Post
  readonly #end: SessionEnd
  readonly #receiving = new RequestLine()
  readonly #sending = new RequestLine()
  readonly #probing = new RequestLine()
  #onUnsent = ignore
  #cancelGrace = ignore
  #canStream = false
  #isPageGoing = false

  constructor(id: Uint8Array, post: Post, maxMessageBytes: number) {
    this.#id = id
    this.#post = post
    this.#end = new SessionEnd({ role: 'dialled', maxMessageBytes, onUnsent: () => this.#wakeSender() })
    const unwatchPage = onPage('pagehide', () => {
      this.#isPageGoing = true
      this.#end.close(new SyncError('disconnected', 'The page was left'))
    })
    void this.transport.localSender.closed.then(() => {
      unwatchPage()
      this.#receiving.abort()
      this.#probing.abort()
    })
    void this.#repeat((isRetry) => this.#receive(isRetry), this.#receiving)
    void this.#repeat(() => this.#send(), this.#sending).then(() => this.#cancelGrace())
    // Polling works everywhere, so nothing waits for this.
    this.#probe().catch(ignore)
  }

  get transport(): Transport {
    return this.#end.transport
  }

  async #repeat(step: (isRetry: boolean) => Promise<void>, line: RequestLine): Promise<void> {
    for (let failures = 0; !line.isAborted();) {
      try {
        await step(failures > 0)
        failures = 0
      } catch (thrown) {
        const delayMs = RETRY_DELAYS_MS[failures++]
        if (line.isAborted()) return
        if (delayMs === undefined || thrown instanceof Refusal) this.#fail(thrown)
        else if (delayMs) await new Promise<void>((resolve) => systemClock.after(delayMs, resolve))
      }
    }
  }

  /** Access was decided when the session opened. Whoever refuses a request since, a new session may work. */
  #fail(thrown: unknown): void {
    const { message, cause } = toRequestError(thrown)
    this.#end.close(new SyncError('transport-failed', message, { cause }))
    this.#receiving.abort()
    this.#sending.abort()
    this.#onUnsent()
  }

  async #receive(isRetry: boolean): Promise<void> {
    const end = this.#end
    await end.congestion
    const action = isRetry ? 'check' : this.#canStream ? 'stream' : 'poll'
    const response = await this.#request(action, end.receivedBytes, NO_BYTES, this.#receiving)
    await readBody(response, (bytes) => end.receive(bytes))
  }

  async #send(): Promise<void> {
    const end = this.#end
    const { outgoing } = end
    // After a failure, this takes back what may not have arrived.
    end.resumeAt(outgoing.offset)
    if (!outgoing.unsentBytes) {
      if (end.hasClosed) this.#sending.abort()
      else await new Promise<void>((resolve) => (this.#onUnsent = resolve))
      return
    }
    if (end.hasClosed) this.#restartGrace()
    const bytes = outgoing.next()
    const action = end.isAllSent ? 'close' : 'send'
    const response = await this.#request(action, outgoing.offset, bytes, this.#sending)
    if (!end.resumeAt(decodeOffset(await bytesOf(response)))) {
      throw new Refusal('transport-failed', 'The server confirmed bytes that were not sent')
    }
  }

  #wakeSender(): void {
    const { outgoing, hasClosed } = this.#end
    if (hasClosed && this.#isPageGoing) {
      // Only such a request outlives its page. It cannot wait its turn, so it repeats the one under way.
      outgoing.resumeAt(outgoing.offset)
      const body = encodeEnvelope({ id: this.#id, offset: outgoing.offset, bytes: outgoing.next() })
      this.#post('close', { body, keepalive: true }).catch(ignore)
      this.#sending.abort()
    } else if (hasClosed) this.#restartGrace()
    this.#onUnsent()
  }

  /** The last bytes still go out, unless a request hangs. */
  #restartGrace(): void {
    this.#cancelGrace()
    this.#cancelGrace = systemClock.after(CLOSE_GRACE_MS, () => this.#sending.abort(), true)
  }

  async #probe(): Promise<void> {
    let firstByteAt = Infinity
    const response = await this.#request('probe', 0, NO_BYTES, this.#probing)
    await readBody(response, () => (firstByteAt = systemClock.now()))
    this.#canStream = systemClock.now() - firstByteAt > PROBE_MS / 2
  }

  #request(action: Action, offset: number, bytes: Uint8Array, line: RequestLine): Promise<Response> {
    return this.#post(action, {
      body: encodeEnvelope({ id: this.#id, offset, bytes }),
      signal: line.nextSignal(),
    })
  }
}
