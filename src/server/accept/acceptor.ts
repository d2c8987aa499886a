import { systemClock } from '../../base/clock.js'
import { SyncError, toSyncError } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'
import { isBlob, readBlobs, toBytes } from '../../channel/frames.js'
import type { Transport, TransportFactory } from '../../channel/transport.js'
import type { Connection } from '../../index.js'
import type { Pacer } from '../../room/pacer.js'
import { encode } from '../../protocol/codec.js'
import { acceptMultiplex, type AcceptedMultiplex } from '../../transports/multiplex/accept.js'
import { NO_STATE } from '../../updates/encoded.js'
import type { AccessRequest, RequestHeaders } from '../access/grants.js'
import type { Clients, OnPass } from './clients.js'
import { dialectOf, rewind, type Dialect } from './detect-protocol.js'
import type { EventSink } from '../events.js'
import type { Authorizer, Pass } from '../access/authorizer.js'
import { Meter } from './meter.js'
import type { Monitor } from '../monitor/monitor.js'
import { isRefusal } from '../monitor/refusals.js'
import type { ServerLimits } from '../options.js'

/** What you know of a client whose transport you hand to `server.accept`. All of it goes to `authorize`. */
export interface AcceptOptions {
  /** The document. A client of the Hocuspocus protocol names its own, and needs none. */
  docId?: string | undefined
  /** The client's credentials, unless it sends them in the protocol. */
  token?: string | undefined
  /** The headers of its request, with names in lower case. */
  headers?: RequestHeaders | undefined
  /** The query of its request. */
  query?: URLSearchParams | undefined
}

interface Parts {
  limits: ServerLimits
  authorizer: Authorizer
  clients: Clients
  monitor: Monitor
  events: EventSink
  pacer: Pacer
}

/** One transport, from its arrival to its close. */
interface Visit {
  transport: Transport
  /** Set once it has spoken the Hocuspocus protocol. */
  multiplex?: AcceptedMultiplex
  meter: Meter
  onPass: OnPass | undefined
}

/** A client that is silent for this long may be waiting for the server to speak first. */
const PROMPT_AFTER_MS = 1000
/** It holds nothing of any document, and a Hocuspocus provider drops it unread. */
const PROMPT = encode({ type: 'step1', stateVector: NO_STATE })

export const shuttingDown = (): SyncError =>
  new SyncError('shutting-down', 'The server is closing; connect again')

/** Takes each new transport as far as a connection: finds its protocol, and asks the authorizer for each document. */
export class Acceptor {
  readonly #parts: Parts
  readonly #visits = new Set<Visit>()
  readonly #attempts = new Set<AbortController>()
  #isStopped = false

  constructor(parts: Parts) {
    this.#parts = parts
  }

  get size(): number {
    return this.#visits.size
  }

  get isStopped(): boolean {
    return this.#isStopped
  }

  /** Why no more may come besides those that are on their way, if that is so. */
  whyNoRoom(expected = 0): SyncError | undefined {
    const { maxSockets } = this.#parts.limits
    if (this.#isStopped) return shuttingDown()
    if (this.size + expected < maxSockets) return undefined
    return new SyncError('limit-exceeded', `Over limits.maxSockets (${maxSockets}); try later`, {
      retryable: true,
    })
  }

  accept(given: Transport | TransportFactory, options: AcceptOptions): void {
    if (typeof (options.docId ?? '') !== 'string') {
      throw new SyncError('invalid-argument', 'A document id must be a string')
    }
    if (typeof given === 'function') void this.#callFactory(given, options)
    else this.receive(checked(given), options)
  }

  /** The caller tells the result how many bytes arrive, as early as it can see them. */
  receive(transport: Transport, options: AcceptOptions, onPass?: OnPass): Meter {
    const refuse = (error: SyncError): void => hangUp(visit, this.#refused(error, options.docId))
    const meter = new Meter(this.#parts.limits.maxUnauthorizedBytes, refuse)
    const visit: Visit = { transport, meter, onPass }
    const noRoom = this.whyNoRoom()
    if (noRoom) refuse(noRoom)
    else {
      this.#watch(visit)
      void this.#serve(visit, options)
    }
    return meter
  }

  /** Takes up a client that was let in before the host hibernated, without asking the authorizer again. */
  resume(
    transport: Transport,
    options: AcceptOptions & { docId: string },
    pass: Pass,
    onPass: OnPass,
  ): Connection {
    this.#watch({ transport, meter: new Meter(Infinity, ignore), onPass })
    return this.#parts.clients.add(toRequest(options, options.docId), pass, transport, {
      onPass,
      resumed: true,
    })
  }

  /** Grants nothing more. */
  stop(): void {
    this.#isStopped = true
  }

  /** Ends the transports that closing the context has not. */
  close(): void {
    const reason = shuttingDown()
    for (const visit of this.#visits) hangUp(visit, reason)
    for (const attempt of this.#attempts) attempt.abort(reason)
  }

  async #callFactory(factory: TransportFactory, options: AcceptOptions): Promise<void> {
    const { limits, events } = this.#parts
    const { docId = '', token } = options
    const attempt = new AbortController()
    const { signal } = attempt
    this.#attempts.add(attempt)
    try {
      const transport = checked(
        await factory({ docId, token, signal, maxMessageBytes: limits.maxMessageBytes }),
      )
      this.receive(transport, options)
      await transport.localSender.closed
    } catch (thrown) {
      if (!signal.aborted) events.report(toSyncError(thrown, 'transport-failed', 'The factory failed'))
    }
    this.#attempts.delete(attempt)
    attempt.abort()
  }

  #watch(visit: Visit): void {
    this.#visits.add(visit)
    void visit.transport.localSender.closed.then((reason) => {
      this.#visits.delete(visit)
      visit.transport.remoteReceiver.close(reason)
    })
  }

  async #serve(visit: Visit, options: AcceptOptions): Promise<void> {
    const { docId } = options
    const stopWaiting = this.#limitSilence(visit, docId)
    let dialect: Dialect | undefined
    try {
      const frames = await visit.transport.remoteReceiver.receiveAll()
      const first = isBlob(frames[0]) ? (await readBlobs([frames[0]]))[0] : frames[0]
      stopWaiting()
      // The core would make it wait too. From here, more of the work is done in batches.
      await this.#parts.pacer.rest
      dialect = frames.length ? dialectOf(toBytes(first)) : undefined
      if (this.#isStopped) throw shuttingDown()
      if (!frames.length) await this.#throwIfTooLarge(visit)
      const transport = rewind(visit.transport, frames)
      if (!dialect) hangUp(visit, undefined)
      else if (dialect === 'named') this.#serveNamed(visit, transport, options)
      else await this.#servePlain(visit, dialect, transport, options)
    } catch (thrown) {
      stopWaiting()
      const error = this.#refused(thrown, docId)
      explain(visit, dialect, error)
      hangUp(visit, error)
    }
  }

  /** A transport may refuse a first message before any of it gets here. */
  async #throwIfTooLarge({ transport }: Visit): Promise<void> {
    const reason = await transport.remoteReceiver.closed
    if (reason instanceof SyncError && reason.code === 'limit-exceeded' && isRefusal(reason)) throw reason
  }

  /** Prompts a client that says nothing, and later gives up on it. Returns a function that stops. */
  #limitSilence(visit: Visit, docId: string | undefined): () => void {
    const { timeoutMs } = this.#parts.limits
    const promptMs = Math.min(PROMPT_AFTER_MS, timeoutMs / 2)
    const giveUp = (): void =>
      hangUp(
        visit,
        this.#refused(new SyncError('timeout', `Nothing came in limits.timeoutMs (${timeoutMs})`), docId),
      )
    let cancel = systemClock.after(promptMs, () => {
      if (docId) visit.transport.localSender.trySend(PROMPT)
      cancel = systemClock.after(timeoutMs - promptMs, giveUp)
    })
    return () => cancel()
  }

  #servePlain(visit: Visit, dialect: Dialect, transport: Transport, options: AcceptOptions): Promise<void> {
    if (options.docId === undefined) {
      throw new SyncError('invalid-argument', 'A client of the y-websocket protocol needs the docId option')
    }
    return this.#admit(visit, dialect, toRequest(options, options.docId), transport)
  }

  #serveNamed(visit: Visit, transport: Transport, options: AcceptOptions): void {
    const { limits } = this.#parts
    visit.multiplex = acceptMultiplex(
      transport,
      ({ docId, token, factory, refuse }) =>
        this.#admit(visit, 'named', toRequest(options, docId, token), factory).catch((thrown: unknown) =>
          refuse(this.#refused(thrown, docId)),
        ),
      { ...limits, onLimit: (error, docId) => this.#refused(error, docId) },
    )
  }

  #admit(
    visit: Visit,
    dialect: Dialect,
    request: AccessRequest,
    factory: Transport | TransportFactory,
  ): Promise<void> {
    const { authorizer, clients, monitor } = this.#parts
    return authorizer.ask(request, (pass) => {
      if (this.#isStopped) throw shuttingDown()
      visit.meter.isCounting = false
      monitor.connected.add(dialect === 'named' ? 'hocuspocus' : 'y-websocket')
      clients.add(request, pass, factory, { onPass: visit.onPass })
    })
  }

  /** Tells of a refusal, and reports it as an error too if the fault is on this side. */
  #refused(thrown: unknown, docId?: string): SyncError {
    const { events } = this.#parts
    const error = toSyncError(thrown, 'transport-failed', 'The transport failed')
    events.refuse({ reason: error, docId })
    if (error.code === 'callback-failed' || error.code === 'invalid-argument') events.report(error, { docId })
    return error
  }
}

export function toRequest(options: AcceptOptions, docId: string, sent?: string): AccessRequest {
  const { headers = {}, query = new URLSearchParams() } = options
  const bearer = /^\s*bearer\s+(\S+)\s*$/i.exec(headers.authorization ?? '')?.[1]
  const token = [sent, options.token, query.get('token'), bearer].find(Boolean) ?? undefined
  return { docId, token, headers, query }
}

/** Not every transport carries a reason for its close. */
function explain({ transport }: Visit, dialect: Dialect | undefined, { code, retryable }: SyncError): void {
  const { localSender } = transport
  if (dialect === 'ysync') localSender.trySend(encode({ type: 'close', code, message: code, retryable }))
  else if (dialect === 'plain' && !retryable) localSender.trySend(encode({ type: 'denied', reason: code }))
}

function hangUp({ transport, multiplex }: Visit, reason: SyncError | undefined): void {
  if (multiplex) return multiplex.close(reason)
  transport.localSender.close(reason)
  transport.remoteReceiver.close(reason)
}

function checked(transport: Partial<Transport> | undefined): Transport {
  if (transport?.localSender && transport.remoteReceiver && !transport.broadcast)
    return transport as Transport
  const message = 'accept needs a transport to one client, or a factory such as webSocketConnector(socket)'
  throw new SyncError('invalid-argument', message)
}
