import { systemClock } from '../../base/clock.js'
import { SyncError, toSyncError } from '../../base/errors.js'
import type { Transport, TransportFactory } from '../../channel/transport.js'
import { decodeControl, docIdOf } from '../../protocol/hocuspocus.js'
import { AcceptedLane, type LaneHost } from './accepted-lane.js'
import { Wire } from './wire.js'

/** A document that the other end asks for. Pass `factory` to `handleConnector`, or call `refuse`. */
export interface IncomingDocument {
  /** Its name, without the session suffix of a version 4 provider. */
  docId: string
  /** The client's token, if it has one. */
  token: string | undefined
  /** Serves one attempt. Frames wait until it is called; it throws if they have waited too long. */
  factory: TransportFactory
  /** Turns the client away: by default as `unauthorized`. After a retryable error it comes back. */
  refuse: (error?: SyncError) => void
}

export interface Limits {
  maxDocuments: number
  maxUnauthorizedBytes: number
  timeoutMs: number
  onLimit?: ((error: SyncError, docId: string | undefined) => void) | undefined
}

type OnDocument = (incoming: IncomingDocument) => unknown

/** A version 2 provider redials at once. This paces it, and lets its other documents work in between. */
const REDIAL_DELAY_MS = 1000
/** A client that leaves this much unread may open no more until it has read it. */
const CONGESTED_BYTES = 1024 * 1024

/** Holds what a client sends within limits, until each document is taken or refused. */
export class Acceptor implements LaneHost {
  readonly wire: Wire
  readonly #onDocument: OnDocument
  readonly #maxDocuments: number
  readonly #maxUnauthorizedBytes: number
  readonly #timeoutMs: number
  readonly #onLimit: Limits['onLimit']
  /** Stays after the client has left, since the edits that it sent first may still be wanted. */
  readonly #pending = new Map<AcceptedLane, { bytes: number; cancel: () => void }>()
  readonly #taken = new Set<AcceptedLane>()
  /** Taken, and then left by the client. Their loads run on, so they count until their attempts end. */
  readonly #abandoned = new Set<AcceptedLane>()
  /** Names that this end closed. Frames for them may still come, and only a token opens them again. */
  readonly #ended = new Set<string>()
  #pendingBytes = 0
  #cancelIdle: (() => void) | undefined
  #cancelRedial: (() => void) | undefined

  constructor(transport: Transport, onDocument: OnDocument, limits: Limits) {
    this.#onDocument = onDocument
    this.#maxDocuments = limits.maxDocuments
    this.#maxUnauthorizedBytes = limits.maxUnauthorizedBytes
    this.#timeoutMs = limits.timeoutMs
    this.#onLimit = limits.onLimit
    this.wire = new Wire(transport, (name, payload) => this.#open(name, payload))
    this.#closeIfUnused()
    void this.wire.closed.then(() => {
      this.#cancelIdle?.()
      this.#cancelRedial?.()
    })
  }

  onIntroduced(lane: AcceptedLane, token: string | undefined): void {
    if (!this.#pending.has(lane)) return
    const refuse = (error = new SyncError('unauthorized', 'Access was refused')): void =>
      this.#refuse(lane, error)
    const factory: TransportFactory = ({ signal }) => this.#take(lane, signal)
    const incoming = { docId: docIdOf(lane.name), token, factory, refuse }
    new Promise((resolve) => resolve(this.#onDocument(incoming))).catch((thrown: unknown) =>
      refuse(toSyncError(thrown, 'callback-failed', 'onDocument threw')),
    )
  }

  onWaiting(lane: AcceptedLane): void {
    const pending = this.#pending.get(lane)
    if (!pending) return
    this.#pendingBytes += lane.unreadBytes - pending.bytes
    pending.bytes = lane.unreadBytes
    if (this.#pendingBytes <= this.#maxUnauthorizedBytes) return
    const message = `Over maxUnauthorizedBytes (${this.#maxUnauthorizedBytes}) came before access was granted; reconnect`
    this.#refuse(lane, this.#overLimit('buffer-overflow', message, lane))
  }

  onLeft(lane: AcceptedLane): void {
    if (!lane.isIntroduced) this.#settle(lane)
    if (this.#taken.delete(lane) && lane.isLoading) this.#abandoned.add(lane)
    this.#closeIfUnused()
  }

  onEnded(lane: AcceptedLane, reason: SyncError, needsRedial: boolean): void {
    this.#ended.add(lane.name)
    const [oldest = ''] = this.#ended
    if (this.#ended.size > this.#maxDocuments) this.#ended.delete(oldest)
    if (needsRedial && this.wire.isOpen) {
      this.#cancelRedial ??= systemClock.after(REDIAL_DELAY_MS, () => this.wire.close(reason))
    }
    this.onLeft(lane)
  }

  #open(name: string, payload: Uint8Array): Promise<void> | undefined {
    const type = decodeControl(payload)?.type
    if (type === 'close' || type === 'token') this.#ended.delete(name)
    if (type === 'close' || this.#ended.has(name)) return undefined

    const lane = new AcceptedLane(this.wire, name, this)
    const isTooMany = this.#pending.size + this.#taken.size + this.#abandoned.size >= this.#maxDocuments
    if (isTooMany) {
      const message = `Over maxDocumentsPerSocket (${this.#maxDocuments}) on one transport; close some or raise it`
      void lane.stop(this.#overLimit('limit-exceeded', message, lane))
    } else {
      const cancel = systemClock.after(this.#timeoutMs, () => this.#refuse(lane, this.#timedOut(lane)), true)
      this.#pending.set(lane, { bytes: 0, cancel })
    }
    lane.receive(payload)
    const { localSender } = this.wire.transport
    return isTooMany || localSender.queuedBytes > CONGESTED_BYTES ? localSender.drained() : undefined
  }

  #take(lane: AcceptedLane, signal: AbortSignal): Transport | Promise<Transport> {
    if (this.#settle(lane)) {
      if (this.wire.lanes.get(lane.name) === lane) this.#taken.add(lane)
      else this.#abandoned.add(lane)
      this.#closeIfUnused()
      const onOver = (): void => {
        lane.isLoading = false
        this.#abandoned.delete(lane)
        void lane.stop(signal.reason)
      }
      const transport = lane.take()
      if (signal.aborted) onOver()
      else signal.addEventListener('abort', onOver)
      return transport
    }
    if (lane.isTaken) throw new SyncError('invalid-argument', 'An incoming document serves one attempt')
    return lane.transport.localSender.closed.then((reason) => Promise.reject(reason as SyncError))
  }

  #refuse(lane: AcceptedLane, error: SyncError): void {
    if (this.#settle(lane)) lane.transport.remoteReceiver.tryReceiveAll()
    void lane.stop(error)
  }

  /** Returns whether the document was still waiting. */
  #settle(lane: AcceptedLane): boolean {
    const pending = this.#pending.get(lane)
    pending?.cancel()
    this.#pendingBytes -= pending?.bytes ?? 0
    return this.#pending.delete(lane)
  }

  #closeIfUnused(): void {
    if (this.#taken.size || !this.wire.isOpen) {
      this.#cancelIdle?.()
      this.#cancelIdle = undefined
    } else
      this.#cancelIdle ??= systemClock.after(this.#timeoutMs, () => this.wire.close(this.#timedOut()), true)
  }

  #timedOut(lane?: AcceptedLane): SyncError {
    return this.#overLimit('timeout', `No access was granted within timeoutMs (${this.#timeoutMs})`, lane)
  }

  #overLimit(code: SyncError['code'], message: string, lane: AcceptedLane | undefined): SyncError {
    const error = new SyncError(code, message)
    this.#onLimit?.(error, lane && docIdOf(lane.name))
    return error
  }
}
