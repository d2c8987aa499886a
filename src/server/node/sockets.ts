import type { IncomingMessage } from 'node:http'
import { WebSocketServer, type WebSocket } from 'ws'
import { deferred, ignore, type Deferred } from '../../base/promises.js'
import { toCloseFrame } from '../../transports/websocket/close-codes.js'
import { LARGEST_PAYLOAD } from '../../transports/websocket/platform-node.js'
import type { Socket } from '../../transports/websocket/socket.js'
import { socketTransport } from '../../transports/websocket/socket-transport.js'
import type { Acceptor } from '../accept/acceptor.js'
import type { RequestChecks } from '../accept/checks.js'
import { refuseUpgrade, type Upgrade } from './mount.js'

interface Parts {
  maxMessageBytes: number
  acceptor: Acceptor
  checks: RequestChecks<IncomingMessage>
}

/** Turns the upgrade requests that pass their checks into transports. */
export class Sockets {
  readonly #parts: Parts
  readonly #webSockets: WebSocketServer
  #open = 0
  #allClosed: Deferred<void> | undefined

  constructor(parts: Parts) {
    this.#parts = parts
    const maxPayload = Math.min(parts.maxMessageBytes, LARGEST_PAYLOAD)
    this.#webSockets = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload })
  }

  async upgrade(upgrade: Upgrade): Promise<void> {
    const { request, socket, head, docId } = upgrade
    socket.on('error', ignore)
    const refusal = await this.#parts.checks.run(request, { docId, headers: request.headers })
    if (refusal) refuseUpgrade(socket, refusal)
    else this.#webSockets.handleUpgrade(request, socket, head, (ws) => this.#adopt(ws, upgrade))
  }

  /** Resolves when every socket has finished its closing handshake, or run out of time for it. */
  async whenClosed(): Promise<void> {
    if (this.#open) await (this.#allClosed ??= deferred()).promise
  }

  #adopt(ws: WebSocket, { request: { headers }, socket, docId, query }: Upgrade): void {
    this.#open++
    ws.on('close', this.#onClose)
    const meter = this.#parts.acceptor.receive(socketTransport(ws as Socket), { docId, headers, query })
    // Bytes are counted on the wire, because `ws` shows a message only once it has buffered all of it.
    const count = ({ length }: Buffer): void => {
      const error = meter.count(length)
      if (!meter.isCounting) socket.off('data', count)
      if (!error) return
      ws.close(...toCloseFrame(error))
      ws.terminate()
    }
    socket.on('data', count)
  }

  readonly #onClose = (): void => {
    if (--this.#open === 0) this.#allClosed?.resolve()
  }
}
