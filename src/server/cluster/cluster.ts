import type { TransportFactory } from '../../channel/transport.js'
import type { Connection } from '../../connection/connection.js'
import type { Context } from '../../context/context.js'
import type { ServingRoom } from '../../serving/room.js'
import { ControlChannel, type ClusterMessage, type Notice } from './control-channel.js'
import { joinServers } from './shared-store.js'

export type { ClusterMessage }

const POLL_MS = 20

/** Joins every loaded document to the other servers, and carries what they tell each other besides. */
export class Cluster {
  readonly #ctx: Context
  readonly #factory: TransportFactory
  readonly #onMessage: (message: ClusterMessage) => void
  readonly #control: ControlChannel
  readonly #connections = new Map<string, Connection>()
  /** The loaded documents that this server has written to. */
  readonly #written = new Set<string>()

  /** `onMessage` acts on a message from another server. It is not called for this server's own. */
  constructor(ctx: Context, factory: TransportFactory, onMessage: (message: ClusterMessage) => void) {
    this.#ctx = ctx
    this.#factory = factory
    this.#onMessage = onMessage
    this.#control = new ControlChannel(ctx, factory, (notice) => this.#hear(notice))
    ctx.on('load', ({ docId }) => this.#join(docId))
    ctx.on('unload', ({ docId }) => this.#connections.delete(docId))
    ctx.on('stored', ({ docId }) => this.#written.add(docId))
  }

  /** Whether the medium works. The health route shows it. */
  get isUp(): boolean {
    return this.#control.isUp
  }

  /** Tells the other servers of something that this one has done. */
  publish(message: Notice): void {
    if (message.type === 'access') return this.#control.changeAccess(message)
    if (message.type === 'ended') return this.#control.addEnding(message)
    if (message.type === 'stored' && message.hasEnded) return this.#control.insist(message)
    if (message.type !== 'stateless') return this.#control.post(message)
    // On the document's own channel, only the servers that hold it have to listen.
    const isSent = this.#connections.get(message.docId)?.sendStateless(message.payload)
    if (!isSent) this.#control.post(message)
  }

  /** A medium cannot say whether another server has a document, so they get a moment to send it. */
  async whenAnswered(room: ServingRoom): Promise<void> {
    const { clock, tickMs } = room.env
    for (let waited = 0; waited < tickMs && room.content.isEmpty; waited += POLL_MS)
      await new Promise<void>((resolve) => clock.after(POLL_MS, resolve))
  }

  /** Called once the context has closed. */
  close(): Promise<void> {
    return this.#control.close()
  }

  #join(docId: string): void {
    const connection = joinServers(this.#ctx.document(docId), this.#factory)
    this.#connections.set(docId, connection)
    connection.on('stateless', (payload) => this.#onMessage({ type: 'stateless', docId, payload }))
    connection.on('close', () => {
      // A short visit can be over before it has subscribed, and then nobody has heard its edits.
      if (this.#written.delete(docId)) this.#control.post({ type: 'stored', docId })
    })
    void connection.closed.then(({ code }) => {
      // Such a document is rebuilt in place, with no new `load` event.
      if (code === 'document-damaged' && this.#connections.get(docId) === connection) this.#join(docId)
    })
  }

  #hear(notice: Notice): void {
    if (notice.type !== 'stored') return this.#onMessage(notice)
    const connection = this.#connections.get(notice.docId)
    const room = this.#ctx.documents.get(notice.docId)?.room as ServingRoom | undefined
    if (connection) void room?.refresh(connection.link)
  }
}
