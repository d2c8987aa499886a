import type * as Y from 'yjs'
import type { SyncError } from '../base/errors.js'
import { after, ignore, type Awaitable } from '../base/promises.js'
import type { Change, Content, CreateContent, Delivery } from '../content/content.js'
import { DocContent } from '../content/doc-content.js'
import type { KnownEntry } from '../presence/path.js'
import type { Member } from '../room/member.js'
import type { Pacer } from '../room/pacer.js'
import { Room, type RoomOptions } from '../room/room.js'
import type { EncodedUpdate } from '../updates/encoded.js'
import { ServingDocContent } from './doc-content.js'
import { PacedFanout } from './fanout.js'
import { ServingPresence, type Rewrite } from './presence.js'

export interface ServingOptions {
  /** What a document is while no code holds it. By default it is always a `Y.Doc`. */
  createContent?: CreateContent | undefined
  /** Batches the work for accepted transports. */
  pacer?: Pacer | undefined
  rewritePresence?: ((docId: string) => Rewrite) | undefined
}

/** A room for many peers. Its content is a `Y.Doc` only while code holds it. */
export class ServingRoom extends Room<RoomOptions & ServingOptions> {
  /** Content that is being filled to take over, and the changes that it has yet to get. */
  #next: { content: Content; missed: EncodedUpdate[] } | undefined

  /** Takes in what other writers have stored since the last read, as news from this member, if any. */
  async readNews(from?: Member): Promise<void> {
    await this.load()
    const updates = (await this.stored?.read()) ?? []
    await this.change((content) => content.load(updates, { from, save: ignore }))
  }

  /** The same, for a caller that does not wait: a failure is reported. */
  refresh(from?: Member): Promise<void> {
    return this.readNews(from).catch((thrown: unknown) => void this.reportRead(thrown))
  }

  override hold(brought: Y.Doc | undefined, onDamaged: (error: SyncError) => void): Y.Doc {
    const { content } = this
    if (!(content instanceof DocContent))
      this.content = ServingRoom.#create(this, (host) => new ServingDocContent(host, content.updates()))
    this.#next = undefined
    return super.hold(brought, onDamaged)
  }

  override release(): void {
    const { content } = this
    const { createContent } = this.options
    super.release()
    if (!createContent || this.isClosing) return
    const next = (this.#next = { content: this.createContent(), missed: content.updates() })
    // A large document takes a while to read, and stays as it is meanwhile.
    const fill = (): Awaitable<void> => {
      if (this.#next !== next) return
      if (next.missed.length) return after(next.content.load(next.missed.splice(0), {}), fill)
      this.content = next.content
      this.#next = undefined
    }
    new Promise((resolve) => resolve(fill())).catch((thrown: unknown) => {
      if (this.#next === next) this.#next = undefined
      this.reportRead(thrown)
    })
  }

  protected override createContent(): Content {
    return ServingRoom.#create(this, this.options.createContent ?? ((host) => new ServingDocContent(host)))
  }

  protected override createFanout(guard: (action: () => void) => void): PacedFanout {
    return new PacedFanout(guard, this.env.clock, this.options.pacer?.forRoom())
  }

  protected override createPresence(onNews: (entry: KnownEntry) => void): ServingPresence {
    const presence = new ServingPresence(this.env, onNews)
    presence.rewrite = this.options.rewritePresence?.(this.options.docId)
    return presence
  }

  /** If other content has taken over by the time that slow work is done, it is done again there. */
  protected override change(work: (content: Content) => Awaitable<void>): Awaitable<void> {
    const { content } = this
    return super.change(work)?.then(() => (this.content === content ? undefined : this.change(work)))
  }

  protected override publish(change: Change, delivery: Delivery<Member>): void {
    this.#next?.missed.push({ bytes: change.update })
    super.publish(change, delivery)
  }

  /** Only the room's present content is heard. Static, since the first is made before a room has its own members. */
  static #create(room: ServingRoom, create: CreateContent): Content {
    const host = room.contentHost()
    const content: Content = create({
      ...host,
      get gc() {
        return room.gc
      },
      get hasAudience() {
        return room.content === content && room.fanout.members.size > 0
      },
      onChange: (change, delivery) => {
        if (room.content === content) host.onChange(change, delivery)
      },
    })
    return content
  }
}
