import { SyncError } from '../../base/errors.js'
import { deferred } from '../../base/promises.js'
import type { Transport, TransportFactory, TransportRequest } from '../../channel/transport.js'
import { MAX_NAME_BYTES } from '../../protocol/hocuspocus.js'
import { DialledLane } from './dialled-lane.js'
import { Wire } from './wire.js'

/**
 * Carries many documents over one transport, in the Hocuspocus protocol. Pass the result to
 * `handleConnector` for each. The first of them dials, and the last to close hangs up.
 */
export function multiplex(factory: TransportFactory): TransportFactory {
  if (typeof factory !== 'function') {
    throw new SyncError('invalid-argument', 'multiplex takes a factory, such as webSocketConnector(url)')
  }
  /** The newest first. There is more than one only when a name cannot use the one that there is. */
  let calls: Call[] = []

  const shared: TransportFactory = (request) => {
    const { docId, signal } = request
    signal.throwIfAborted()
    checkName(docId)
    calls = calls.filter(({ isOver }) => !isOver)
    let call = calls.find((each) => each.canCarry(docId))
    if (!call && !factory.reconnect && calls.some((each) => each.carries(docId))) {
      const message = `${JSON.stringify(docId)} is already on this transport; close that connection first`
      throw new SyncError('document-conflict', message)
    }
    if (!call) calls.unshift((call = new Call(factory, request)))
    return call.carry(request)
  }
  return Object.assign(shared, { reconnect: !!factory.reconnect, subdocs: true })
}

/** Each of these would reach another document, or cost the other documents their transport. */
function checkName(docId: string): void {
  if (!/[\0\p{Cs}]/u.test(docId) && new TextEncoder().encode(docId).length <= MAX_NAME_BYTES) return
  const rule = `use at most ${MAX_NAME_BYTES} bytes, with no zero byte or lone surrogate`
  throw new SyncError(
    'invalid-argument',
    `${JSON.stringify(docId.slice(0, 100))} cannot be multiplexed: ${rule}`,
  )
}

/** One call of the factory, and the documents that use its transport. */
class Call {
  readonly #canRedial: boolean
  readonly #abort = new AbortController()
  readonly #dialled: Promise<Wire>
  /** The names that an attempt holds now. */
  readonly #held = new Set<string>()
  /** Names that timed out or were denied here, and need a fresh transport. The others may be doing well. */
  readonly #spoiled = new Set<string>()
  /** The last lane of each name, until the name is free. */
  readonly #lanes = new Map<string, DialledLane>()
  #wire: Wire | undefined

  constructor(factory: TransportFactory, { maxMessageBytes }: TransportRequest) {
    this.#canRedial = !!factory.reconnect
    this.#dialled = this.#dial(factory, maxMessageBytes)
  }

  get isOver(): boolean {
    return this.#abort.signal.aborted || this.#wire?.isOpen === false
  }

  carries(name: string): boolean {
    return this.#held.has(name)
  }

  canCarry(name: string): boolean {
    return !this.#held.has(name) && !this.#spoiled.has(name)
  }

  async carry({ docId: name, token, signal }: TransportRequest): Promise<Transport> {
    let lane: DialledLane | undefined
    let isHeld = true
    const released = deferred<never>()
    const release = (reason: unknown): void => {
      if (!isHeld) return
      isHeld = false
      signal.removeEventListener('abort', onAbort)
      released.reject(reason)
      this.#release(name, lane, reason)
    }
    const onAbort = (): void => release(signal.reason)
    signal.addEventListener('abort', onAbort)
    this.#held.add(name)

    try {
      const wire = await Promise.race([this.#dialled, released.promise])
      await this.#lanes.get(name)?.freed
      signal.throwIfAborted()
      lane = new DialledLane(wire, name, token)
    } catch (error) {
      release(error)
      throw error
    }
    this.#lanes.set(name, lane)
    void lane.freed.then(() => this.#lanes.delete(name))
    void lane.transport.localSender.closed.then(release)
    return lane.transport
  }

  async #dial(factory: TransportFactory, maxMessageBytes: number | undefined): Promise<Wire> {
    const { signal } = this.#abort
    try {
      const wire = (this.#wire = new Wire(await factory({ docId: '', signal, maxMessageBytes })))
      if (signal.aborted) wire.close(signal.reason)
      void wire.transport.localSender.closed.then((reason) => this.#abort.abort(reason))
      return wire
    } catch (error) {
      this.#abort.abort(error)
      throw error
    }
  }

  #release(name: string, lane: DialledLane | undefined, reason: unknown): void {
    const hasTimedOut = reason instanceof SyncError && reason.code === 'timeout'
    if (hasTimedOut || (lane?.isDenied && this.#canRedial)) this.#spoiled.add(name)
    this.#held.delete(name)
    // By then a document that was closed and opened in one tick is back, and keeps the transport.
    void Promise.resolve(lane?.stop(reason)).then(() => {
      if (this.#held.size) return
      const last = hasTimedOut ? reason : new SyncError('closed', 'The last document was closed')
      if (this.#wire) this.#wire.close(last)
      else this.#abort.abort(last)
    })
  }
}
