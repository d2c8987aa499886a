import type { SyncError } from '../base/errors.js'
import type { Awaitable } from '../base/promises.js'
import type { Transport, TransportFactory } from '../channel/transport.js'
import { Connection } from '../connection/connection.js'
import type { CreateLink } from '../connection/host.js'
import type { ConnectionOptions } from '../connection/options.js'
import { GroupLink } from '../link/group/group-link.js'
import type { LinkedRoom, LinkHost } from '../link/host.js'
import type { Link } from '../link/link.js'
import type { RoomOptions } from '../room/room.js'
import { WaitingFeed } from '../serving/feed.js'
import { ServingLink } from '../serving/link.js'
import { ServingRoom } from '../serving/room.js'
import { Document } from './document.js'

/** A document outside a browser. It has the room and links of serving/, admits crowds in batches, and can join a cluster. */
export class ServingDocument extends Document {
  declare readonly room: ServingRoom
  /** Connections that last as long as the document is in memory, and do not keep it there. */
  readonly #followers = new Set<Connection>()
  #tasks = 0

  /** Keeps it loaded during a task on its room. Unlike `open`, this builds no `Y.Doc`. */
  async use<T>(task: (room: ServingRoom) => Awaitable<T>): Promise<T> {
    this.#tasks++
    try {
      await this.room.load()
      return await task(this.room)
    } finally {
      this.#tasks--
      if (!this.room.isClosing) this.ctx.ticker.add(this)
      this.unloadIfUnused()
    }
  }

  /** Adds a connection with a link of the caller's making, which ends last, when all has been saved. */
  follow(factory: TransportFactory, options: ConnectionOptions, create: CreateLink): Connection {
    const connection = new Connection(this, factory, options, create)
    this.#followers.add(connection)
    this.ctx.ticker.add(this)
    connection.start()
    return connection
  }

  override prepare(): (transport: Transport) => Promise<void> {
    const whenReady = super.prepare()
    return async (transport) => {
      await whenReady(transport)
      if (transport.role === 'accepted') await this.ctx.parts.pacer?.admit()
    }
  }

  onSynced({ medium }: Connection): void {
    if (medium.role === 'accepted') this.ctx.parts.pacer?.onNewcomerSynced()
  }

  override onClose(connection: Connection, reason: SyncError, announce: () => void): void {
    this.#followers.delete(connection)
    super.onClose(connection, reason, announce)
  }

  protected override createRoom(options: RoomOptions): ServingRoom {
    return new ServingRoom({ ...this.ctx.parts, ...options }, this)
  }

  protected override createLink(host: LinkHost, room: LinkedRoom, transport: Transport): Link {
    return transport.broadcast
      ? new GroupLink(host, room, transport, WaitingFeed)
      : new ServingLink(host, room, transport)
  }

  protected override get isUsed(): boolean {
    return this.#tasks > 0 || super.isUsed
  }

  protected override get all(): Connection[] {
    return [...this.connections, ...this.#followers]
  }

  protected override async end(reason: SyncError): Promise<void> {
    try {
      await super.end(reason)
    } finally {
      for (const connection of this.#followers) connection.close(reason)
    }
  }
}
