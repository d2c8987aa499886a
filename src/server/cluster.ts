import type { TransportFactory } from '../channel/transport.js'
import { handleConnector, type Connection } from '../core/connection.js'
import type { Context } from '../core/context.js'
import type { AccessChange } from './access.js'

/** What one server tells the others, apart from documents and presence. */
export type ClusterMessage =
  { type: 'stateless'; docId: string; payload: string } | ({ type: 'access' } & AccessChange)

/** Joins every loaded document to the other servers. */
export class Cluster {
  /** Acts on a message from another server. It is not for this server's own. */
  readonly onMessage: (message: ClusterMessage) => void
  readonly #connections = new Map<string, Connection>()

  constructor(ctx: Context, factory: TransportFactory, onMessage: (message: ClusterMessage) => void) {
    this.onMessage = onMessage
    ctx.on('load', ({ docId }) => {
      this.#connections.set(docId, handleConnector(ctx, docId, factory, { cluster: true }))
    })
    ctx.on('unload', ({ docId }) => this.#connections.delete(docId))
  }

  /** Whether the medium works. The health route shows it. */
  get isUp(): boolean {
    return [...this.#connections.values()].every(({ status }) => status !== 'offline')
  }

  /** Tells the other servers of something that this one has already done for its own clients. */
  publish(message: ClusterMessage): void {
    if (message.type === 'stateless') this.#connections.get(message.docId)?.sendStateless(message.payload)
  }

  /** Called once the context has closed. */
  close(): Promise<void> {
    this.#connections.clear()
    return Promise.resolve()
  }
}
