import { SyncError } from '../../base/errors.js'
import type { Connection } from '../../connection/connection.js'
import type { Host } from './host.js'
import { Routes } from './routes.js'
import type { Endpoint } from './wire.js'

/** What a link and a broadcast medium have in common. */
export class Medium extends Routes {
  /** @internal */ readonly connections = new Map<Endpoint, Connection>()

  /** A host's connection here. A server makes a new one each time it is dialled: this is the latest. */
  connection(host: Host): Connection {
    this.checkHosts([host])
    const connection = this.connections.get(host)
    if (connection) return connection
    throw new SyncError('invalid-argument', `${JSON.stringify(host.name)} has not connected here`)
  }
}
