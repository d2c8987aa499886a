import type { Duplex } from 'node:stream'
import { WebSocketServer, type WebSocket } from 'ws'
import { SyncError } from '../../base/errors.js'
import { deferred, ignore, type Deferred } from '../../base/promises.js'
import { toCloseFrame } from '../../transports/websocket/close-codes.js'
import { LARGEST_PAYLOAD } from '../../transports/websocket/platform-node.js'
import type { Socket } from '../../transports/websocket/socket.js'
import { socketTransport } from '../../transports/websocket/socket-transport.js'
import type { EventSink } from '../events.js'
import { callHook } from '../access/hooks.js'
import type { Monitor } from '../monitor.js'
import type { ServerLimits, ServerOptions } from '../options.js'
import type { Acceptor } from '../accept/acceptor.js'
import { originCheck, refuseUpgrade, runChecks, type UpgradeCheck, type UpgradeRefusal } from './checks.js'
import type { Upgrade } from './mount.js'

const UNAVAILABLE: UpgradeRefusal = { status: 503, headers: { 'Retry-After': '1' } }

interface Parts {
  limits: ServerLimits
  acceptor: Acceptor
  monitor: Monitor
  events: EventSink
}

/** Turns the upgrade requests that pass their checks into transports. */
export class Sockets {
  readonly #parts: Parts
  readonly #checks: readonly UpgradeCheck[]
  readonly #webSockets: WebSocketServer
  readonly #checking = new Set<Duplex>()
  #open = 0
  #allClosed: Deferred<void> | undefined

  constructor({ allowedOrigins, checks = [] }: ServerOptions, parts: Parts) {
    this.#parts = parts
    this.#checks = allowedOrigins ? [originCheck(allowedOrigins), ...checks] : checks
    const maxPayload = Math.min(parts.limits.maxMessageBytes, LARGEST_PAYLOAD)
    this.#webSockets = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload })
  }

  async upgrade(upgrade: Upgrade): Promise<void> {
    const { request, socket, head } = upgrade
    const { acceptor, monitor } = this.#parts
    let refusal = acceptor.hasRoom(this.#checking.size) ? undefined : UNAVAILABLE
    if (!refusal && this.#checks.length) {
      this.#checking.add(socket.on('error', ignore))
      refusal = await this.#check(upgrade)
      if (!this.#checking.delete(socket)) return
    }
    if (refusal) {
      monitor.refused.add(`http-${refusal.status}`)
      refuseUpgrade(socket, refusal)
    } else this.#webSockets.handleUpgrade(request, socket, head, (ws) => this.#adopt(ws, upgrade))
  }

  /** Turns away the requests that are still being checked. */
  stop(): void {
    for (const socket of this.#checking) refuseUpgrade(socket, UNAVAILABLE)
    this.#checking.clear()
  }

  /** Resolves when every socket has finished its closing handshake, or run out of time for it. */
  async whenClosed(): Promise<void> {
    if (this.#open) await (this.#allClosed ??= deferred()).promise
  }

  async #check({ request }: Upgrade): Promise<UpgradeRefusal | undefined> {
    const { limits, events } = this.#parts
    try {
      return await callHook('An upgrade check', limits.timeoutMs, () => runChecks(this.#checks, request))
    } catch (error) {
      events.report(error as SyncError)
      return { status: 500 }
    }
  }

  #adopt(ws: WebSocket, { request: { headers }, socket, docId, query }: Upgrade): void {
    this.#open++
    ws.on('close', this.#onClose)
    const transport = socketTransport(ws as Socket)
    this.#parts.acceptor.receive(transport, { docId, headers, query }, this.#meter(ws, socket))
  }

  readonly #onClose = (): void => {
    if (--this.#open === 0) this.#allClosed?.resolve()
  }

  /**
   * Counts a socket's bytes until the result is called. They are counted on the wire, because `ws`
   * shows a message only once it has buffered all of it.
   */
  #meter(ws: WebSocket, socket: Duplex): () => void {
    const { limits, monitor } = this.#parts
    let leftBytes = limits.maxUnauthorizedBytes
    const count = ({ length }: Buffer): void => {
      if ((leftBytes -= length) >= 0) return
      // Retryable: a client that only edited too early will bring those edits in its next handshake.
      const error = new SyncError('buffer-overflow', 'Over limits.maxUnauthorizedBytes')
      monitor.refused.add(error.code)
      stop()
      ws.close(...toCloseFrame(error, true))
      ws.terminate()
    }
    const stop = (): void => void socket.off('data', count)
    socket.on('data', count)
    return stop
  }
}
