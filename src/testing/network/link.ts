import { SyncError } from '../../base/errors.js'
import type { Transport, TransportFactory } from '../../channel/transport.js'
import type { Connection } from '../../connection/connection.js'
import { checkAccess, type ConnectionOptions } from '../../connection/options.js'
import type { Access } from '../../protocol/messages.js'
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

interface End {
  host: Host
  options: ConnectionOptions
  /** What it sends on. */
  wire: Wire
  /** The connections that it has made because the other end dialled. */
  accepted: Set<Connection>
}

/** A two-party link. Two peers reconnect as equals; a server is dialled, as over a WebSocket. */
export class Link extends Medium {
  readonly #medium: ReturnType<typeof resolveMedium>
  readonly #ends: End[]
  readonly #ports = new Set<Port>()
  /** The peer that has dialled for the network's document, until the other does too. */
  #waiting: ((transport: Transport) => void) | undefined

  /** @internal */
  constructor(engine: Engine, a: Host, b: Host, options: LinkOptions) {
    super(engine)
    this.checkHosts([a, b])
    if (a === b) throw new SyncError('invalid-argument', 'A link needs two different hosts')
    this.#medium = resolveMedium(options)
    const given = new Map(Object.entries(options.ends ?? {}))
    for (const name of given.keys()) {
      if (name === a.name || name === b.name) continue
      throw new SyncError('invalid-argument', `ends names ${JSON.stringify(name)}, which is not on this link`)
    }

    const endOf = (host: Host, other: Host): End => {
      const wire = engine.addWire(this, host, other)
      wire.onCut = () => this.#ports.forEach((port) => port.break())
      return { host, options: { ...given.get(host.name) }, wire, accepted: new Set() }
    }
    const [left, right] = [endOf(a, b), endOf(b, a)]
    left.wire.opposite = right.wire
    right.wire.opposite = left.wire
    this.#ends = [left, right]

    if (a instanceof Peer || !(b instanceof Peer))
      this.connectAll(a, this.#dial(left, right), () => left.options)
    if (b instanceof Peer) this.connectAll(b, this.#dial(right, left), () => right.options)
  }

  /** Sets what a host may do at the other end, in every document: at once, and after a reconnect too. */
  setAccess(host: Host, access: Access): this {
    const other = this.#ends.some((end) => end.host === host) && this.#ends.find((end) => end.host !== host)
    if (!other) throw new SyncError('invalid-argument', 'setAccess takes one of the two hosts on this link')
    other.options.peerAccess = checkAccess(access)
    for (const connection of [...this.connectionsOf(other.host).values(), ...other.accepted]) {
      connection.peerAccess = access
    }
    return this
  }

  #dial(near: End, far: End): TransportFactory {
    return ({ docId, signal }) => {
      if (near.wire.conditions.isCut || far.wire.conditions.isCut) throw linkIsCut()
      const isServer = !(far.host instanceof Peer)
      if (!isServer && docId === this.engine.docId) return this.#meet(near, far, signal)
      if (far.host.isClosed) throw linkIsCut()

      const [dialled, accepted] = this.#open(docId, near, far)
      if (isServer) [dialled.role, accepted.role] = ['dialled', 'accepted']
      const connection = far.host.connect(docId, () => accepted, { ...far.options, reconnect: false })
      far.accepted.add(connection.on('close', () => far.accepted.delete(connection)))
      if (isServer) {
        this.connectionsOf(far.host).set(docId, connection)
        far.host.addDocument(docId)
      }
      return dialled
    }
  }

  /** Two peers that both hold the document share one transport. For any other, each serves what it is asked for. */
  #meet(near: End, far: End, signal: AbortSignal): Transport | Promise<Transport> {
    const answer = this.#waiting
    if (answer) {
      const [own, theirs] = this.#open(this.engine.docId, near, far)
      this.#waiting = undefined
      answer(theirs)
      return own
    }
    return new Promise((resolve) => {
      this.#waiting = resolve
      signal.addEventListener('abort', () => {
        if (this.#waiting === resolve) this.#waiting = undefined
      })
    })
  }

  #open(docId: string, near: End, far: End): [Transport, Transport] {
    const [own, theirs] = [new Port(docId, this.#medium), new Port(docId, this.#medium)]
    void this.#carry(own, near.wire, theirs)
    void this.#carry(theirs, far.wire, own)
    return [own.transport, theirs.transport]
  }

  async #carry(from: Port, wire: Wire, to: Port): Promise<void> {
    this.#ports.add(from)
    await from.sendTo(() => [[wire, to]])
    this.#ports.delete(from)
    wire.hangUp(() => to.inbox.close())
  }
}
