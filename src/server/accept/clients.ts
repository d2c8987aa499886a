import type { SyncError } from '../../base/errors.js'
import type { Transport, TransportFactory } from '../../channel/transport.js'
import { handleConnector, type Connection, type Context } from '../../index.js'
import { denied, matches, type AccessChange, type AccessRequest } from '../access/grants.js'
import type { EventSink } from '../events.js'
import { isRefusal } from '../monitor/refusals.js'
import type { Authorizer, Pass } from '../access/authorizer.js'
import { TokenRenewal } from '../access/token-renewal.js'

/** The connections that have been granted a document. */
export class Clients {
  readonly #ctx: Context
  readonly #authorizer: Authorizer
  readonly #events: EventSink
  readonly #byDocument = new Map<string, Set<Connection>>()

  constructor(ctx: Context, authorizer: Authorizer, events: EventSink) {
    this.#ctx = ctx
    this.#authorizer = authorizer
    this.#events = events
  }

  add(request: AccessRequest, pass: Pass, factory: Transport | TransportFactory): Connection {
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
      const report = (error: SyncError): void => this.#events.report(error, event)
      new TokenRenewal(connection, this.#authorizer, request, report).runUntil(pass.expiresAt)
    }
    this.#events.notify('connect', { ...event })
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
