import { systemClock } from '../../base/clock.js'
import { SyncError } from '../../base/errors.js'
import { deferred } from '../../base/promises.js'
import { isBlob, readBlobs, toBytes } from '../../channel/frames.js'
import { MAX_UNREAD_BYTES, type Transport } from '../../channel/transport.js'
import { hasName, PING, PONG, splitName } from '../../protocol/hocuspocus.js'

/** Reading pauses when one document has this much unread. */
const PAUSE_BYTES = 1024 * 1024
/** After this long the document counts as stalled, and the others wait for it no more. */
const MAX_PAUSE_MS = 250

/** On a server, other sockets get their turn after this many documents of one. */
const DOCUMENTS_PER_TURN = 8

/** One document's share of the wire, as the wire sees it. */
interface Lane {
  readonly name: string
  readonly prefix: Uint8Array
  readonly unreadBytes: number
  receive(payload: Uint8Array): void
  stop(reason: unknown): Promise<unknown>
  whenRead(): Promise<unknown>
}

/** Takes a frame whose name has no lane. Reading waits for the promise, if there is one. */
type OnStray = (name: string, payload: Uint8Array) => Promise<void> | undefined

/** The transport that documents share. Reads it, and hands each frame to the lane of its name. */
export class Wire {
  readonly transport: Transport
  readonly ping: Transport['ping']
  isOpen = true
  readonly #lanes = new Map<string, Lane>()
  readonly #stalled = new Set<Lane>()
  readonly #closed = deferred<unknown>()
  readonly #onStray: OnStray | undefined
  /** Frames come in runs of one name, which then need not be decoded. */
  #lastLane: Lane | undefined
  /** The documents that have been given work in this turn. */
  readonly #served = new Set<string>()

  constructor(transport: Transport, onStray?: OnStray) {
    if (transport.broadcast) {
      transport.localSender.close()
      throw new SyncError('invalid-argument', 'Only a transport between two parties can be multiplexed')
    }
    this.transport = transport
    this.ping = transport.ping && oneAtATime(transport.ping)
    this.#onStray = onStray
    void transport.localSender.closed.then((reason) => transport.remoteReceiver.close(reason))
    const close = (reason: unknown): void => this.close(reason)
    this.#read().then(close, close)
  }

  get closed(): Promise<unknown> {
    return this.#closed.promise
  }

  get lanes(): ReadonlyMap<string, Lane> {
    return this.#lanes
  }

  add(lane: Lane): void {
    this.#lanes.set(lane.name, lane)
  }

  remove(lane: Lane): void {
    if (this.#lanes.get(lane.name) === lane) this.#lanes.delete(lane.name)
    if (this.#lastLane === lane) this.#lastLane = undefined
  }

  write(frame: Uint8Array): void {
    const { localSender } = this.transport
    if (!localSender.trySend(frame)) void localSender.send(frame)
  }

  /** Ends every lane. What they have queued still goes out. */
  close(reason?: unknown): void {
    if (!this.isOpen) return
    this.isOpen = false
    const { localSender, remoteReceiver } = this.transport
    const written = [...this.#lanes.values()].map((lane) => lane.stop(reason))
    this.#closed.resolve(reason)
    void Promise.all(written).then(() => {
      localSender.close(reason)
      remoteReceiver.close(reason)
    })
  }

  async #read(): Promise<unknown> {
    const { remoteReceiver } = this.transport
    for (let frames: unknown[]; (frames = await remoteReceiver.receiveAll()).length;) {
      if (frames.some(isBlob)) frames = await readBlobs(frames)
      this.#served.clear()
      // Emptied, or a large upload would stay in memory while this waits for the next.
      for (const frame of frames.splice(0)) {
        const pause = this.isOpen ? this.#route(toBytes(frame)) : undefined
        if (pause) await pause
        if (this.#served.size >= DOCUMENTS_PER_TURN) await this.#endTurn()
      }
    }
    return remoteReceiver.closed
  }

  /** A client serves nobody else, and a pipe in a test must run with no turn of the event loop. */
  #endTurn(): Promise<void> | undefined {
    this.#served.clear()
    return this.transport.role === 'accepted' ? systemClock.nextTurn?.() : undefined
  }

  #route(frame: Uint8Array): Promise<void> | undefined {
    if (frame.length === 1 && (frame[0] === PING || frame[0] === PONG[0])) {
      if (frame[0] === PING) this.transport.localSender.trySend(PONG)
      return undefined
    }
    let lane = this.#lastLane
    if (!lane || !hasName(lane.prefix, frame)) {
      const [name, payload] = splitName(frame)
      this.#served.add(name)
      lane = this.#lastLane = this.#lanes.get(name)
      if (!lane) return this.#onStray?.(name, payload)
    }
    lane.receive(frame.subarray(lane.prefix.length))
    return lane.unreadBytes > PAUSE_BYTES ? this.#waitFor(lane) : undefined
  }

  /** A slow document slows its sender down. A stalled one fills up instead, and then has to reconnect. */
  #waitFor(lane: Lane): Promise<void> | undefined {
    if (this.#stalled.has(lane)) {
      let bytes = 0
      for (const { unreadBytes } of this.#stalled) bytes += unreadBytes
      if (bytes <= MAX_UNREAD_BYTES) return undefined
      void lane.stop(
        new SyncError('buffer-overflow', `Over ${MAX_UNREAD_BYTES} bytes arrived unread; reconnect`),
      )
      return undefined
    }
    this.#stalled.add(lane)
    return new Promise((resume) => {
      const cancel = systemClock.after(MAX_PAUSE_MS, resume)
      void lane.whenRead().then(() => {
        this.#stalled.delete(lane)
        cancel()
        resume()
      })
    })
  }
}

/** One sign of life answers every document that asked for one. */
function oneAtATime(ping: () => Promise<void>): () => Promise<void> {
  let current: Promise<void> | undefined
  return () => (current ??= ping().finally(() => (current = undefined)))
}
