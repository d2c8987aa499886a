import type * as Y from 'yjs'
import type { Env } from '../base/env.js'
import { SyncError, toSyncError } from '../base/errors.js'
import { after, ignorable, ignore, type Awaitable } from '../base/promises.js'
import type { Change, Content, ContentHost, CreateContent, Delivery } from '../content/content.js'
import { DocContent } from '../content/doc-content.js'
import { Presence, type Rewrite } from '../presence/presence.js'
import type { DocumentStorage, StoredDocument } from '../storage/contract.js'
import { NO_STATE, type EncodedUpdate } from '../updates/encoded.js'
import { Fanout } from './fanout.js'
import type { Member, Pace } from './member.js'

export interface RoomOptions {
  docId: string
  env: Env
  gc: boolean
  /** The origin of transactions that no member caused. */
  origin?: unknown
  storage?: DocumentStorage | undefined
  /** What the content is while no code holds it. By default it is always a `Y.Doc`. */
  createContent?: CreateContent | undefined
  pace?: Pace | undefined
  rewritePresence?: Rewrite | undefined
}

/** What a room asks of, and tells, whoever made it. */
export interface RoomHost {
  /** Whether some peer has said that this end may only read. */
  readonly isReadOnly: boolean
  /** The store is not read before this. */
  readonly ready?: Promise<void> | undefined
  firstContent(): Promise<Uint8Array | undefined>
  onLoad(): void
  onChange(update: Uint8Array, from: Member | undefined, isEdit: boolean): void
  onStored(): void
  onError(error: SyncError): void
}

/** One document's content, presence and store. Every change passes through here, to the store and the members. */
export class Room {
  readonly env: Env
  readonly presence: Presence
  readonly fanout: Fanout
  readonly stored: StoredDocument | undefined
  content: Content
  gc: boolean
  /** How many updates have had to wait for one that is missing. */
  gaps = 0
  /** From then on it takes only local edits. */
  isClosing = false
  readonly #options: RoomOptions
  readonly #host: RoomHost
  /** Content that is being filled to take over, and the changes that it has yet to get. */
  #next: { content: Content; missed: EncodedUpdate[] } | undefined
  #loading: Promise<void> | undefined

  constructor(options: RoomOptions, host: RoomHost) {
    const { docId, env, storage } = options
    this.#options = options
    this.#host = host
    this.env = env
    this.gc = options.gc
    this.content = this.#create(options.createContent ?? ((host) => new DocContent(host)))
    this.fanout = new Fanout(env.clock, options.pace, (action) => this.guard(action))
    this.presence = new Presence(env, (entry) => this.fanout.addPresence(entry), options.rewritePresence)
    this.stored = storage?.open(docId, {
      clock: env.clock,
      timeoutMs: env.limits.timeoutMs,
      keepsHistory: () => !this.gc,
      firstContent: () => host.firstContent(),
      state: async () => [await this.content.diff(NO_STATE)],
      load: () => this.load(),
      onError: (error) => host.onError(error),
      onStored: () => host.onStored(),
    })
  }

  get isReadOnly(): boolean {
    return this.#host.isReadOnly
  }

  /** Applies a member's updates. At a bad one it throws, having kept all those before it. */
  receive(updates: readonly Uint8Array[], delivery: Delivery<Member>): Awaitable<void> {
    return this.#change((content) => content.apply(updates, delivery))
  }

  /** Loads once for all who wait. A failure is not remembered, so the next caller tries again. */
  load(): Promise<void> {
    return (this.#loading ??= ignorable(
      this.#read().catch((thrown: unknown) => {
        this.#loading = undefined
        const error = this.#reportRead(thrown)
        // The cause marks the message as one that peers are not shown.
        throw new SyncError(error.code, error.message, {
          retryable: error.retryable,
          cause: error.cause ?? error,
        })
      }),
    ))
  }

  /** Takes in what other writers have stored since the last read, as news from this member, if any. */
  async refresh(from?: Member): Promise<void> {
    try {
      await this.load()
      const updates = (await this.stored?.read()) ?? []
      await this.#change((content) => content.load(updates, { from, save: ignore }))
    } catch (thrown) {
      this.#reportRead(thrown)
    }
  }

  /** Resolves once any load is over, and all changes so far are durable. */
  async settle(): Promise<void> {
    await this.#loading?.catch(ignore)
    await this.stored?.flush()
  }

  /** Makes the content a `Y.Doc` for user code: the one that it brings, if any. */
  hold(brought: Y.Doc | undefined, onDamaged: (error: SyncError) => void): Y.Doc {
    const { content } = this
    const held =
      content instanceof DocContent
        ? content
        : this.#create((host) => new DocContent(host, content.updates()))
    this.gc &&= brought?.gc ?? true
    this.content = held
    this.#next = undefined
    return held.hold(brought, onDamaged)
  }

  release(): void {
    const { content } = this
    const { createContent } = this.#options
    if (content instanceof DocContent) content.release()
    if (!createContent || this.isClosing) return
    const next = (this.#next = { content: this.#create(createContent), missed: content.updates() })
    // A large document takes a while to read, and stays as it is meanwhile.
    const fill = (): Awaitable<void> => {
      if (this.#next !== next) return
      if (next.missed.length) return after(next.content.load(next.missed.splice(0), {}), fill)
      this.content = next.content
      this.#next = undefined
    }
    new Promise((resolve) => resolve(fill())).catch((thrown: unknown) => {
      if (this.#next === next) this.#next = undefined
      this.#reportRead(thrown)
    })
  }

  /** Runs code that may call user listeners, where a throw would reach Yjs, the event loop or other rooms. */
  guard(action: () => void): void {
    try {
      action()
    } catch (thrown) {
      this.#host.onError(toSyncError(thrown, 'callback-failed', 'Work on a document threw'))
    }
  }

  /** Sends and saves what is left. */
  async close(): Promise<void> {
    this.isClosing = true
    this.fanout.flush()
    await this.stored?.close()
  }

  /** Only the room's present content is heard. */
  #create<Kind extends Content>(create: (host: ContentHost) => Kind): Kind {
    // eslint-disable-next-line @typescript-eslint/no-this-alias -- the getters have a `this` of their own
    const room = this
    const content: Kind = create({
      docId: this.#options.docId,
      origin: this.#options.origin,
      get gc() {
        return room.gc
      },
      get hasAudience() {
        return room.content === content && room.fanout.members.size > 0
      },
      onChange: (change, delivery) => {
        const isLate = this.isClosing && change.kind !== 'edit'
        if (this.content === content && !isLate) this.#publish(change, delivery as Delivery<Member>)
      },
      onError: (error) => this.#host.onError(error),
    })
    return content
  }

  /** If other content has taken over by the time that slow work is done, it is done again there. */
  #change(work: (content: Content) => Awaitable<void>): Awaitable<void> {
    const { content } = this
    const done = this.isClosing ? undefined : work(content)
    return done?.then(() => (this.content === content ? undefined : this.#change(work)))
  }

  #publish({ update, kind }: Change, { from, save }: Delivery<Member>): void {
    const isLocal = kind === 'edit' || kind === 'cleanup'
    this.#next?.missed.push({ bytes: update })
    if (!isLocal && save) save(update)
    else this.stored?.write(update)
    // What a load brings is no change. It reaches a later member in its handshake.
    const isLoaded = !isLocal && !from
    if ((isLoaded && !this.fanout.members.size) || (kind === 'cleanup' && this.isReadOnly)) return

    // What waits is passed on too: Yjs 14 applies it across the gap.
    this.fanout.addUpdate(update, kind === 'remote' || kind === 'waiting' ? from : undefined, kind === 'edit')
    if (kind === 'waiting') this.gaps++
    else if (!isLoaded) this.#host.onChange(update, isLocal ? undefined : from, kind === 'edit')
  }

  async #read(): Promise<void> {
    const { stored } = this
    if (stored) {
      await this.#host.ready
      const updates = await stored.read()
      if (stored.keepsHistory) this.gc = false
      await this.#change((content) => content.load(updates, { save: ignore }))
    } else {
      const bytes = await this.#host.firstContent()
      if (bytes) await this.#change((content) => content.load([{ bytes }], {}))
    }
    if (!this.isClosing) this.#host.onLoad()
  }

  #reportRead(thrown: unknown): SyncError {
    const error = toSyncError(thrown, 'storage-failed', `Cannot load ${JSON.stringify(this.#options.docId)}`)
    this.#host.onError(error)
    return error
  }
}
