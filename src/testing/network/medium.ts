import { SyncError } from '../../base/errors.js'
import type { TransportFactory } from '../../channel/transport.js'
import type { Connection } from '../../connection/connection.js'
import type { ConnectionOptions } from '../../connection/options.js'
import { Peer, type Host } from './host.js'
import { Routes } from './routes.js'
import type { Endpoint } from './wire.js'

/** What a link and a broadcast medium have in common. */
export class Medium extends Routes {
  readonly #connections = new Map<Endpoint, Map<string, Connection>>()

  /**
   * A host's connection here, by default for the network's document. A subdocument is covered by its
   * parent's. A server makes a new one each time it is dialled: this is the latest.
   */
  connection(host: Host, docId = this.engine.docId): Connection {
    this.checkHosts([host])
    const connection = this.connectionsOf(host).get(docId)
    if (connection) return connection
    const problem = `${JSON.stringify(host.name)} has not connected here for ${JSON.stringify(docId)}`
    throw new SyncError('invalid-argument', problem)
  }

  /** @internal By document. */
  connectionsOf(host: Endpoint): Map<string, Connection> {
    const connections = this.#connections.get(host) ?? new Map<string, Connection>()
    this.#connections.set(host, connections)
    return connections
  }

  /** @internal Connects each of a host's documents, now and as they come, until the first connection is closed. */
  protected connectAll(host: Host, factory: TransportFactory, options: () => ConnectionOptions): void {
    // A server is asked for a subdocument by its id, like any other.
    factory.subdocs = host instanceof Peer
    let first: Connection | undefined
    host.eachDocument((docId) => {
      if (first?.status === 'closed') return
      const connection = host.connect(docId, factory, { reconnect: true, ...options() })
      this.connectionsOf(host).set(docId, connection)
      first ??= connection
    })
  }
}
