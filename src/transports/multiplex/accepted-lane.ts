import { SyncError } from '../../base/errors.js'
import type { Transport } from '../../channel/transport.js'
import { encode, KEEP_ALIVE } from '../../protocol/codec.js'
import { CLOSE_CONFIRMED, isStep1, OWN_VERSION, type Control } from '../../protocol/hocuspocus.js'
import type { Message } from '../../protocol/messages.js'
import { Lane } from './lane.js'
import type { Wire } from './wire.js'

/** What a lane tells the end that accepted it. */
export interface LaneHost {
  /** The client has sent its token, or shown that it has none. */
  onIntroduced(lane: AcceptedLane, token: string | undefined): void
  /** A frame was queued for a document that nobody has taken yet. */
  onWaiting(lane: AcceptedLane): void
  onLeft(lane: AcceptedLane): void
  /** This end closed the document. `needsRedial` if only a new socket will bring the client back to it. */
  onEnded(lane: AcceptedLane, reason: SyncError, needsRedial: boolean): void
}

/** A document that a client has named. */
export class AcceptedLane extends Lane {
  isTaken = false
  /** From being taken until its first frame goes out, which the core sends as soon as it has loaded. */
  isLoading = false
  readonly #host: LaneHost
  /** Unset until it has introduced itself. Providers 2 and 3 look alike when they have a token. */
  #client: 'ysync' | 'provider' | 'maybe-provider-2' | undefined

  constructor(wire: Wire, name: string, host: LaneHost) {
    super(wire, name, 'accepted')
    this.#host = host
  }

  get isIntroduced(): boolean {
    return !!this.#client
  }

  take(): Transport {
    this.isTaken = this.isLoading = true
    return this.transport
  }

  protected override deliver(frame: Uint8Array): void {
    super.deliver(frame)
    if (this.isTaken) return
    this.#host.onWaiting(this)
    // Edits can overtake the token, but the handshake never does.
    if (!this.#client && isStep1(frame)) {
      this.#client = 'maybe-provider-2'
      this.#host.onIntroduced(this, undefined)
    }
  }

  protected override put(frame: Uint8Array): void {
    this.isLoading = false
    super.put(frame)
  }

  protected onControl(control: Control): void {
    if (control.type === 'close') {
      // A stock provider may already have a successor under this name, which would take this for its own.
      if (this.#client === 'ysync') this.send({ type: 'close', reason: CLOSE_CONFIRMED })
      this.cut(undefined)
      return this.#host.onLeft(this)
    }
    if (control.type !== 'token') return
    const { token, version } = control
    if (this.#client) return this.deliver(encode({ type: 'token', token }))
    if (version === OWN_VERSION) this.#client = 'ysync'
    else this.#client = version !== undefined || !token ? 'provider' : 'maybe-provider-2'
    this.#host.onIntroduced(this, token || undefined)
  }

  protected translates(message: Message): message is Message & Control {
    return message.type === 'access' || message.type === 'token-request'
  }

  /** Only the error's code is sent: its message may say more than a client should know. */
  protected sayGoodbye(cause: unknown): void {
    const reason = cause instanceof SyncError ? cause : new SyncError('closed', 'The document was closed')
    const { code } = reason
    // A damaged document is final for the code that held it; its peers can come back to a sound one.
    const mayReturn = reason.retryable || code === 'document-damaged'
    this.wire.remove(this)

    if (this.#client === 'ysync') {
      this.send({ type: mayReturn || code === 'closed' ? 'close' : 'denied', reason: code })
    } else if (mayReturn) {
      // If a socket closes before its first frame, a version 3 provider dials twice, and on Node then throws.
      this.put(KEEP_ALIVE)
    } else if (this.wire.isOpen || code !== 'closed') {
      // A version 2 provider throws on a close message.
      const takesClose = this.isTaken && this.#client === 'provider'
      if (code === 'unauthorized') this.send({ type: 'denied', reason: 'permission-denied' })
      else if (!takesClose) this.send({ type: 'denied', reason: code })
      if (takesClose) this.send({ type: 'close', reason: code })
    }
    this.#host.onEnded(this, reason, mayReturn && this.#client !== 'ysync')
  }
}
