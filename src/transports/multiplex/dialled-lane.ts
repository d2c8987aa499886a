import { systemClock } from '../../base/clock.js'
import { isErrorCode, SyncError } from '../../base/errors.js'
import { deferred } from '../../base/promises.js'
import { encode } from '../../protocol/codec.js'
import { CLOSE_CONFIRMED, encodeControl, OWN_VERSION, type Control } from '../../protocol/hocuspocus.js'
import { hideHello, isHello, isStep1 } from '../../protocol/hocuspocus.js'
import type { Message } from '../../protocol/messages.js'
import { EARLY_BYTES, EARLY_FRAMES, type Handshakes } from './handshakes.js'
import { Lane } from './lane.js'
import type { Wire } from './wire.js'

/** A version 2 server never confirms a close. */
const CONFIRM_WAIT_MS = 1000
const MAX_REASON_LENGTH = 300

/** A document that this end has asked a server for. */
export class DialledLane extends Lane {
  /** Whether the server said no. Versions 2 and 3 then ignore the name for as long as the socket lasts. */
  isDenied = false
  readonly #freed = deferred()
  readonly #handshakes: Handshakes
  /** What was sent while the server had not answered. Unset once it has. */
  #early: { frames: number; bytes: number; hasAsked: boolean } | undefined = {
    frames: 0,
    bytes: 0,
    hasAsked: false,
  }
  readonly #answered = deferred()
  #isAuthenticated = false
  /** Set from our close message until the server confirms it. */
  #cancelWait: (() => void) | undefined

  constructor(wire: Wire, handshakes: Handshakes, name: string, token = '') {
    super(wire, name, 'dialled')
    this.#handshakes = handshakes
    if (!wire.isOpen) void wire.closed.then((reason) => this.#free(reason))
    const control = { type: 'token', token, version: OWN_VERSION } as const
    if (encodeControl(control).length <= (this.transport.maxFrameBytes ?? Infinity)) this.send(control)
    else
      this.#free(new SyncError('limit-exceeded', "The name and token are over the transport's maxFrameBytes"))
  }

  /** Resolves when the name can be used again: nothing that the server meant for this lane is under way. */
  get freed(): Promise<void> {
    return this.#freed.promise
  }

  override receive(payload: Uint8Array): void {
    if (isHello(payload)) this.#handshakes.lift()
    super.receive(payload)
  }

  /** Access alone is no answer: the server queues a document's frames until it has loaded it. */
  protected override deliver(frame: Uint8Array): void {
    super.deliver(frame)
    if (!this.#early) return
    this.#early = undefined
    this.#handshakes.onAnswered(this.name)
    this.#answered.resolve()
  }

  protected override holdBack(frame: Uint8Array): Promise<void> | undefined {
    const early = this.#early
    if (!early) return undefined
    early.bytes += frame.length
    const isOver = ++early.frames > EARLY_FRAMES || early.bytes > EARLY_BYTES
    // The server answers only a sync step 1, so nothing up to that may wait.
    if (isOver && early.hasAsked) return this.#answered.promise
    early.hasAsked ||= isStep1(frame)
    return undefined
  }

  protected override put(frame: Uint8Array): void {
    super.put(isHello(frame) ? hideHello(frame) : frame)
  }

  protected onControl(control: Control): void {
    switch (control.type) {
      case 'access':
        this.#isAuthenticated = true
        return super.deliver(encode(control))
      case 'token-request':
        return super.deliver(encode(control))
      case 'denied':
        this.isDenied = true
        this.#onTurnedAway(control.reason)
        return this.#free(denial(control.reason, this.#isAuthenticated))
      case 'close':
        // Unless we have closed, a confirmation is a late one for an earlier lane.
        if (control.reason !== CLOSE_CONFIRMED) this.#onTurnedAway(control.reason)
        if (control.reason !== CLOSE_CONFIRMED || this.#cancelWait) this.#free(closure(control.reason))
    }
  }

  protected translates(message: Message): message is Message & Control {
    return message.type === 'token'
  }

  protected sayGoodbye(reason: unknown): void {
    if (!this.wire.isOpen) return this.#free(reason)
    this.send({ type: 'close' })
    this.#cancelWait = systemClock.after(CONFIRM_WAIT_MS, () => {
      if (this.#early) this.#handshakes.onAbandoned(this.name)
      this.#free(reason)
    })
  }

  override stop(reason: unknown): Promise<void> {
    if (this.#cancelWait && !this.wire.isOpen) this.#free(reason)
    return super.stop(reason)
  }

  /** Only our own server gives an error code as the reason. */
  #onTurnedAway(reason = ''): void {
    if (!isErrorCode(reason)) this.#handshakes.onAbandoned(this.name)
  }

  #free(reason: unknown): void {
    this.#cancelWait?.()
    this.#cancelWait = undefined
    this.cut(reason)
    this.#freed.resolve()
  }
}

const quote = (reason: string): string => JSON.stringify(reason.slice(0, MAX_REASON_LENGTH))

/** Our own server gives an error code as the reason. */
function denial(reason: string, isAuthenticated: boolean): SyncError {
  const message = `The server refused the document: ${quote(reason)}`
  if (isErrorCode(reason)) return new SyncError(reason, message, { retryable: false })
  // This is how Hocuspocus reports that it could not load a document.
  if (isAuthenticated) return new SyncError('refused', message, { retryable: true })
  return new SyncError('unauthorized', `${message}; check the token`)
}

function closure(reason = ''): SyncError {
  const message = `The server closed the document: ${quote(reason)}`
  if (reason === 'Unauthorized' || reason === 'Forbidden') return new SyncError('unauthorized', message)
  return new SyncError(isErrorCode(reason) ? reason : 'disconnected', message, { retryable: true })
}
