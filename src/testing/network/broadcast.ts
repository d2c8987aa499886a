import { SyncError } from '../../base/errors.js'
import type { Transport, TransportFactory } from '../../channel/transport.js'
import type { Connection } from '../../connection/connection.js'
import type { ConnectionOptions } from '../../connection/options.js'
import { joinServers } from '../../server/cluster/shared-store.js'
import type { Engine } from './engine.js'
import type { Host } from './host.js'
import { Medium } from './medium.js'
import { Port, resolveMedium, type MediumOptions } from './port.js'
import type { Endpoint, Wire } from './wire.js'

/** A server of a cluster reads the store every eight time-outs at most, and quiet must outlast that. */
const CLUSTER_PATIENCE = 2

/** A medium on which every member hears every other, such as a `BroadcastChannel` or a Redis channel. */
export class Broadcast extends Medium {
  readonly #medium: ReturnType<typeof resolveMedium>
  /** Each member's wires to the others. */
  readonly #wires = new Map<Host, Wire[]>()
  /** Who listens to each document. */
  readonly #ports = new Map<string, Map<Port, Endpoint>>()

  /** @internal */
  constructor(engine: Engine, members: readonly Host[], options: MediumOptions) {
    super(engine)
    this.#medium = resolveMedium(options)
    for (const member of members) this.join(member)
  }

  /**
   * Adds a member, with its options for `handleConnector`, and gives its connection for the network's
   * document. It leaves a document when the connection for that one is closed.
   */
  join(host: Host, options: ConnectionOptions = {}): Connection {
    this.connectAll(host, this.#admit(host), () => options)
    return this.connection(host)
  }

  /** @internal Adds a server that shares its store. It listens to a document while it has that loaded. */
  joinCluster(server: Host): void {
    const factory = this.#admit(server)
    const { ctx } = server
    const join = ({ docId }: { docId: string }): unknown =>
      this.connectionsOf(server).set(docId, joinServers(ctx.document(docId), factory))
    this.engine.allowFor(ctx.env.limits.timeoutMs * CLUSTER_PATIENCE)
    ctx.documents.forEach(join)
    ctx.on('load', ({ docId }) => {
      if ((this.connectionsOf(server).get(docId)?.status ?? 'closed') === 'closed') join({ docId })
    })
  }

  #admit(host: Host): TransportFactory {
    this.checkHosts([host])
    if ((this.connectionsOf(host).get(this.engine.docId)?.status ?? 'closed') !== 'closed') {
      throw new SyncError('invalid-argument', `${JSON.stringify(host.name)} is already a member`)
    }
    const wires = this.#wires.get(host) ?? this.#addWires(host)
    return ({ docId }) => this.#subscribe(docId, host, wires)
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

  #subscribe(docId: string, host: Host, wires: Wire[]): Transport {
    const ports = this.#ports.get(docId) ?? new Map<Port, Endpoint>()
    const port = new Port(docId, this.#medium)
    const listeners = (wire: Wire): [Wire, Port][] =>
      [...ports].filter(([, member]) => member === wire.to).map(([far]) => [wire, far])
    this.#ports.set(docId, ports.set(port, host))
    void port.sendTo(() => wires.flatMap(listeners)).then(() => ports.delete(port))
    return { ...port.transport, broadcast: true }
  }
}
