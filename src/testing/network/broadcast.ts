import { SyncError } from '../../base/errors.js'
import type { Transport, TransportFactory } from '../../channel/transport.js'
import type { Connection } from '../../connection/connection.js'
import type { ConnectionOptions } from '../../connection/options.js'
import type { Engine } from './engine.js'
import type { Host } from './host.js'
import { Medium } from './medium.js'
import { Port, resolveMedium, type MediumOptions } from './port.js'
import type { Endpoint, Wire } from './wire.js'

/** A medium on which every member hears every other, such as a `BroadcastChannel` or a Redis channel. */
export class Broadcast extends Medium {
  readonly #medium: ReturnType<typeof resolveMedium>
  /** Each member's wires to the others. */
  readonly #wires = new Map<Host, Wire[]>()
  readonly #ports = new Map<Endpoint, Port>()

  /** @internal */
  constructor(engine: Engine, members: readonly Host[], options: MediumOptions) {
    super(engine)
    this.#medium = resolveMedium(options)
    for (const member of members) this.join(member)
  }

  /** Adds a member, with its options for `handleConnector`. It leaves when its connection is closed. */
  join(host: Host, options?: ConnectionOptions): Connection {
    return this.joinWith(host, (factory) => host.connect(factory, { reconnect: true, ...options }))
  }

  /** @internal */
  joinWith(host: Host, connect: (factory: TransportFactory) => Connection): Connection {
    this.checkHosts([host])
    if ((this.connections.get(host)?.status ?? 'closed') !== 'closed') {
      throw new SyncError('invalid-argument', `${JSON.stringify(host.name)} is already a member`)
    }
    const wires = this.#wires.get(host) ?? this.#addWires(host)
    const connection = connect(() => this.#subscribe(host, wires))
    this.connections.set(host, connection)
    return connection
  }

  #addWires(host: Host): Wire[] {
    const own: Wire[] = []
    for (const [member, wires] of this.#wires) {
      own.push(this.engine.addWire(this, host, member))
      wires.push(this.engine.addWire(this, member, host))
    }
    this.#wires.set(host, own)
    return own
  }

  #subscribe(host: Host, wires: Wire[]): Transport {
    const ports = this.#ports
    const port = new Port(this.#medium)
    const listener = (wire: Wire): [Wire, Port][] => {
      const far = ports.get(wire.to)
      return far ? [[wire, far]] : []
    }
    ports.set(host, port)
    void port.sendTo(() => wires.flatMap(listener)).then(() => ports.get(host) === port && ports.delete(host))
    return { ...port.transport, broadcast: true }
  }
}
