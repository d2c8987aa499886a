import { SyncError } from '../../base/errors.js'
import type { Transport, TransportFactory } from '../../channel/transport.js'
import type { ConnectionOptions } from '../../connection/options.js'
import type { Engine } from './engine.js'
import { Peer, type Host } from './host.js'
import { Medium } from './medium.js'
import { linkIsCut, Port, resolveMedium, type MediumOptions } from './port.js'
import type { Wire } from './wire.js'

/** Options of a simulated link. */
export interface LinkOptions extends MediumOptions {
  /** Each end's options for `handleConnector`, by host name: `{ server: { peerAccess: 'read' } }`. */
  ends?: Record<string, ConnectionOptions>
}

/** A two-party link. Two peers reconnect as equals; a server is dialled, as over a WebSocket. */
export class Link extends Medium {
  readonly #medium: ReturnType<typeof resolveMedium>
  readonly #ends: Map<string, ConnectionOptions>
  readonly #ports = new Set<Port>()
  /** The peer that has dialled, until the other does too. */
  #waiting: ((transport: Transport) => void) | undefined

  /** @internal */
  constructor(engine: Engine, a: Host, b: Host, options: LinkOptions) {
    super(engine)
    this.checkHosts([a, b])
    if (a === b) throw new SyncError('invalid-argument', 'A link needs two different hosts')
    this.#medium = resolveMedium(options)
    this.#ends = new Map(Object.entries(options.ends ?? {}))
    for (const name of this.#ends.keys()) {
      if (name === a.name || name === b.name) continue
      throw new SyncError('invalid-argument', `ends names ${JSON.stringify(name)}, which is not on this link`)
    }

    const there = engine.addWire(this, a, b)
    const back = engine.addWire(this, b, a)
    there.opposite = back
    back.opposite = there
    there.onCut = back.onCut = () => this.#ports.forEach((port) => port.break())

    if (!(b instanceof Peer)) this.#connect(a, this.#dialServer(b, there, back))
    else if (!(a instanceof Peer)) this.#connect(b, this.#dialServer(a, back, there))
    else {
      this.#connect(a, this.#dialPeer(there, back))
      this.#connect(b, this.#dialPeer(back, there))
    }
  }

  #connect(host: Host, factory: TransportFactory, overrides?: ConnectionOptions): void {
    const options = { reconnect: true, ...this.#ends.get(host.name), ...overrides }
    this.connections.set(host, host.connect(factory, options))
  }

  #dialServer(server: Host, there: Wire, back: Wire): TransportFactory {
    return () => {
      if (isCut(there, back) || server.isClosed) throw linkIsCut()
      const [near, far] = this.#open(there, back)
      this.#connect(server, () => ({ ...far, role: 'accepted' }), { reconnect: false })
      return { ...near, role: 'dialled' }
    }
  }

  #dialPeer(there: Wire, back: Wire): TransportFactory {
    return ({ signal }) => {
      if (isCut(there, back)) throw linkIsCut()
      const answer = this.#waiting
      if (answer) {
        const [near, far] = this.#open(there, back)
        this.#waiting = undefined
        answer(far)
        return near
      }
      return new Promise((resolve) => {
        this.#waiting = resolve
        signal.addEventListener('abort', () => {
          if (this.#waiting === resolve) this.#waiting = undefined
        })
      })
    }
  }

  #open(there: Wire, back: Wire): [Transport, Transport] {
    const near = new Port(this.#medium)
    const far = new Port(this.#medium)
    void this.#carry(near, there, far)
    void this.#carry(far, back, near)
    return [near.transport, far.transport]
  }

  async #carry(from: Port, wire: Wire, to: Port): Promise<void> {
    this.#ports.add(from)
    await from.sendTo(() => [[wire, to]])
    this.#ports.delete(from)
    wire.hangUp(() => to.inbox.close())
  }
}

const isCut = (...wires: Wire[]): boolean => wires.some(({ conditions }) => conditions.isCut)
