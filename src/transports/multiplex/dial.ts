import { encodeUtf8 } from 'lib0/string'
import { SyncError } from '../../base/errors.js'
import { deferred } from '../../base/promises.js'
import { checkMade, toFactory } from '../../channel/source.js'
import type { Transport, TransportFactory, TransportRequest } from '../../channel/transport.js'
import { MAX_NAME_BYTES } from '../../protocol/hocuspocus.js'
import { DialledLane } from './dialled-lane.js'
import { Handshakes } from './handshakes.js'
import { Wire } from './wire.js'

/**
 * Carries many documents over one transport, in the Hocuspocus protocol. Pass the result to
 * `handleConnector` for each. The first of them dials, and the last to close hangs up.
 */
export function multiplex(source: TransportFactory | Transport): TransportFactory {
  const factory = toFactory(source, 'multiplex')
  /** The newest first. There is more than one only when a name cannot use the one that there is. */
  let calls: Call[] = []

  const shared: TransportFactory = (request) => {
    const { docId, signal } = request
    throwIfAborted(signal)
    checkName(docId)
    calls = calls.filter(({ isOver }) => !isOver)
    let call = calls.find((each) => each.canCarry(docId))
    if (!call && !factory.reconnect && calls.some((each) => each.carries(docId))) {
      const message = `${JSON.stringify(docId)} is already on this transport; close that connection first`
      throw new SyncError('document-conflict', message)
    }
    if (!call) calls.unshift((call = new Call(factory, request)))
    return call.carry(request).then((transport) => transport ?? shared(request))
  }
  return Object.assign(shared, { reconnect: !!factory.reconnect, subdocs: true })
}

/** React Native's signals lack this method, and a reason. */
function throwIfAborted(signal: AbortSignal): void {
  if (signal.aborted) throw signal.reason ?? new SyncError('closed', 'The attempt was given up')
}

/** Each of these would reach another document, or cost the other documents their transport. */
function checkName(docId: string): void {
  if (!/[\0\ud800-\udfff]/u.test(docId) && encodeUtf8(docId).length <= MAX_NAME_BYTES) return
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
  readonly #handshakes = new Handshakes()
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
    return !this.#held.has(name) && !this.#spoiled.has(name) && !this.#isWornOut
  }

  /** Gives nothing if the transport wore out while the document waited for its turn. */
  async carry({ docId: name, token, signal }: TransportRequest): Promise<Transport | undefined> {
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
      throwIfAborted(signal)
      await this.#handshakes.begin(name)
      throwIfAborted(signal)
      if (this.#isWornOut) {
        release(undefined)
        return undefined
      }
      lane = new DialledLane(wire, this.#handshakes, name, token)
    } catch (error) {
      release(error)
      throw error
    }
    this.#lanes.set(name, lane)
    void lane.freed.then(() => {
      this.#lanes.delete(name)
      this.#handshakes.forget(name)
    })
    void lane.transport.localSender.closed.then(release)
    return lane.transport
  }

  get #isWornOut(): boolean {
    return this.#canRedial && this.#handshakes.isWornOut
  }

  async #dial(factory: TransportFactory, maxMessageBytes: number | undefined): Promise<Wire> {
    const { signal } = this.#abort
    try {
      const wire = (this.#wire = new Wire(checkMade(await factory({ docId: '', signal, maxMessageBytes }))))
      if (signal.aborted) wire.close(signal.reason)
      void wire.transport.localSender.closed.then((reason) => this.#abort.abort(reason))
      return wire
    } catch (error) {
      this.#abort.abort(error)
      throw error
    }
  }

  #release(name: string, lane: DialledLane | undefined, reason: unknown): void {
    if (lane?.isDenied && this.#canRedial) this.#spoiled.add(name)
    this.#held.delete(name)
    if (!this.#lanes.has(name)) this.#handshakes.forget(name)
    const stopped = lane?.stop(reason)
    // The lane knows why it ended, also where a signal does not.
    void Promise.resolve(lane?.transport.localSender.closed ?? reason).then(async (cause) => {
      const hasTimedOut = cause instanceof SyncError && cause.code === 'timeout'
      if (hasTimedOut) this.#spoiled.add(name)
      // By then a document that was closed and opened in one tick is back, and keeps the transport.
      await stopped
      if (this.#held.size) return
      const last = hasTimedOut ? cause : new SyncError('closed', 'The last document was closed')
      if (this.#wire) this.#wire.close(last)
      else this.#abort.abort(last)
    })
  }
}
