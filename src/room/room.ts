import type * as Y from 'yjs'
import type { Env } from '../base/env.js'
import { SyncError, toSyncError } from '../base/errors.js'
import { after, ignorable, ignore, type Awaitable } from '../base/promises.js'
import type { Change, Content, ContentHost, Delivery } from '../content/content.js'
import { DocContent } from '../content/doc-content.js'
import type { KnownEntry } from '../presence/path.js'
import { Presence } from '../presence/presence.js'
import type { DocumentStorage, Past, StoredDocument } from '../storage/contract.js'
import { Fanout } from './fanout.js'
import type { Member } from './member.js'

export interface RoomOptions {
  docId: string
  env: Env
  gc: boolean
  /** The origin of transactions that no member caused. */
  origin?: unknown
  storage?: DocumentStorage | undefined
}

/** What a room asks of, and tells, whoever made it. */
export interface RoomHost {
  /** Whether some peer has said that this end may only read. */
  readonly isReadOnly: boolean
  /** It does not load before this. */
  readonly ready?: Promise<void> | undefined
  firstContent(): Promise<Uint8Array | undefined>
  onLoad(): void
  onChange(update: Uint8Array, from: Member | undefined, isEdit: boolean): void
  onStored(): void
  onEnded(reason: SyncError): void
  onError(error: SyncError): void
}

/** One document's content, presence and store. Every change passes through here, to the store and the members. */
export class Room<Options extends RoomOptions = RoomOptions> {
  readonly env: Env
  readonly presence: Presence
  readonly fanout: Fanout
  readonly stored: StoredDocument | undefined
  content: Content
  past: Past | undefined
  gc: boolean
  /** How many updates have had to wait for one that is missing. */
  gaps = 0
  /** From then on it takes only local edits. */
  isClosing = false
  protected readonly options: Options
  readonly #host: RoomHost
  #loading: Promise<void> | undefined

  constructor(options: Options, host: RoomHost) {
    const { docId, env, storage } = options
    this.options = options
    this.#host = host
    this.env = env
    this.gc = options.gc
    this.content = this.createContent()
    this.fanout = this.createFanout((action) => this.guard(action))
    this.presence = this.createPresence((entry) => this.fanout.addPresence(entry))
    this.stored = storage?.attach(docId, this, host)
    this.past = this.stored?.past
  }

  get isReadOnly(): boolean {
    return this.#host.isReadOnly
  }

  /** Applies a member's updates. At a bad one it throws, having kept all those before it. */
  receive(updates: readonly Uint8Array[], delivery: Delivery<Member>): Awaitable<void> {
    const screened = delivery.from && this.past?.screen(updates, delivery.from, this.content)
    return after(screened ?? updates, (taken) => this.change((content) => content.apply(taken, delivery)))
  }

  /** Loads once for all who wait. A failure is not remembered, so the next caller tries again. */
  load(): Promise<void> {
    return (this.#loading ??= ignorable(
      this.#read().catch((thrown: unknown) => {
        this.#loading = undefined
        const error = this.reportRead(thrown)
        // The cause marks the message as one that peers are not shown.
        throw new SyncError(error.code, error.message, {
          retryable: error.retryable,
          cause: error.cause ?? error,
        })
      }),
    ))
  }

  /** Resolves once any load is over, and all changes so far are durable. */
  async settle(): Promise<void> {
    await this.#loading?.catch(ignore)
    await this.stored?.flush()
  }

  /** Makes the content a `Y.Doc` for user code: the one that it brings, if any. */
  hold(brought: Y.Doc | undefined, onDamaged: (error: SyncError) => void): Y.Doc {
    this.gc &&= brought?.gc ?? true
    // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- a room with other content swaps it first
    return (this.content as DocContent).hold(brought, onDamaged)
  }

  release(): void {
    if (this.content instanceof DocContent) this.content.release()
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

  protected createContent(): Content {
    return new DocContent(this.contentHost())
  }

  protected createFanout(guard: (action: () => void) => void): Fanout {
    return new Fanout(guard)
  }

  protected createPresence(onNews: (entry: KnownEntry) => void): Presence {
    return new Presence(this.env, onNews)
  }

  protected contentHost(): ContentHost {
    // eslint-disable-next-line @typescript-eslint/no-this-alias -- the getters have a `this` of their own
    const room = this
    return {
      docId: this.options.docId,
      origin: this.options.origin,
      get gc() {
        return room.gc
      },
      checkSnapshots: (updates) => this.stored?.checkSnapshots(updates),
      onChange: (change, delivery) => {
        if (!this.isClosing || change.kind === 'edit') this.publish(change, delivery as Delivery<Member>)
      },
      onError: (error) => this.#host.onError(error),
    }
  }

  protected change(work: (content: Content) => Awaitable<void>): Awaitable<void> {
    if (!this.isClosing) return work(this.content)
  }

  protected publish({ update, kind }: Change, { from, save }: Delivery<Member>): void {
    const isLocal = kind === 'edit' || kind === 'cleanup'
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
    const { ready } = this.#host
    if (ready) await ready
    if (stored) {
      const updates = await stored.read()
      if (stored.keepsHistory) this.gc = false
      await this.change((content) => content.load(updates, { save: ignore }))
    } else {
      const bytes = await this.#host.firstContent()
      if (bytes) await this.change((content) => content.load([{ bytes }], {}))
    }
    if (!this.isClosing) this.#host.onLoad()
  }

  protected reportRead(thrown: unknown): SyncError {
    const error = toSyncError(thrown, 'storage-failed', `Cannot load ${JSON.stringify(this.options.docId)}`)
    this.#host.onError(error)
    return error
  }
}
