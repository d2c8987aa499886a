import type { Clock } from '../../base/clock.js'
import type { SyncError } from '../../base/errors.js'
import type { Transport, TransportFactory } from '../../channel/transport.js'
import { handleConnector, type Connection, type Context } from '../../index.js'
import { denied, matches, type AccessChange, type AccessRequest } from '../access/grants.js'
import type { EventSink } from '../events.js'
import { isRefusal } from '../monitor/refusals.js'
import type { Authorizer, Pass } from '../access/authorizer.js'
import { TokenRenewal } from '../access/token-renewal.js'

/** Is told when a client is let in, and each time that it renews its token. */
export type OnPass = (pass: Pass, connection: Connection) => void

interface Admission {
  onPass?: OnPass | undefined
  /** The pass is from before the host hibernated. */
  resumed?: true
}

/** The connections that have been granted a document. */
export class Clients {
  readonly #ctx: Context
  readonly #authorizer: Authorizer
  readonly #events: EventSink
  readonly #expiryClock: Pick<Clock, 'after'>
  readonly #byDocument = new Map<string, Set<Connection>>()

  constructor(ctx: Context, authorizer: Authorizer, events: EventSink, expiryClock: Pick<Clock, 'after'>) {
    this.#ctx = ctx
    this.#authorizer = authorizer
    this.#events = events
    this.#expiryClock = expiryClock
  }

  add(
    request: AccessRequest,
    pass: Pass,
    factory: Transport | TransportFactory,
    { onPass, resumed }: Admission,
  ): Connection {
    const { docId } = request
    const { access: peerAccess, identity } = pass
    const connection = handleConnector(this.#ctx, docId, factory, { peerAccess, identity, reconnect: false })
    const event = { docId, connection, identity }
    const peers = this.#byDocument.get(docId) ?? new Set()
    this.#byDocument.set(docId, peers.add(connection))

    connection.on('stateless', (payload) => this.#events.notify('stateless', { ...event, payload }))
    let lastError: SyncError | undefined
    const noteRefusal = (reason: SyncError): void => {
      // One that ends the connection is its error too.
      if (reason !== lastError && isRefusal(reason)) this.#events.refuse({ reason, docId, identity })
      lastError = reason
    }
    connection.on('error', noteRefusal).on('refused', noteRefusal)
    connection.on('close', (reason) => {
      noteRefusal(reason)
      peers.delete(connection)
      if (!peers.size) this.#byDocument.delete(docId)
      this.#events.notify('disconnect', { ...event, reason })
    })
    if (!this.#authorizer.isOpenToAll) {
      new TokenRenewal(connection, request, {
        authorizer: this.#authorizer,
        clock: this.#expiryClock,
        report: (error) => this.#events.report(error, event),
        onRenewed: (renewed) => onPass?.(renewed, connection),
      }).runUntil(pass.expiresAt)
    }
    this.#events.notify('connect', { ...event, ...(resumed && { resumed }) })
    onPass?.(pass, connection)
    return connection
  }

  list(docId?: string): Connection[] {
    if (docId !== undefined) return [...(this.#byDocument.get(docId) ?? [])]
    return [...this.#byDocument.values()].flatMap((peers) => [...peers])
  }

  /** Returns how many connections it found. */
  changeAccess(change: AccessChange): number {
    const { target, access } = change
    this.#authorizer.noteChange(change)
    const found = this.list(target.docId).filter(({ docId, identity }) => matches(target, docId, identity))
    for (const connection of found) {
      if (access === 'deny') connection.close(denied(connection.docId))
      else connection.peerAccess = access
    }
    return found.length
  }

  broadcast(docId: string, payload: string, except?: Connection): void {
    for (const connection of this.list(docId)) if (connection !== except) connection.sendStateless(payload)
  }
}
