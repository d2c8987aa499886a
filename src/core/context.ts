import * as Y from 'yjs'
import { systemClock, type Clock } from '../base/clock.js'
import { checkNames, SyncError } from '../base/errors.js'
import { ignorable, ignore } from '../base/promises.js'
import type { DocumentStorage } from '../storage/contract.js'
import type { Connection } from './connection.js'
import { Emitter } from '../base/emitter.js'
import { resolveLimits, timingFor, type Limits, type Timing } from './limits.js'
import { Pacer } from './pacer.js'
import type { DocumentHandle, OpenOptions } from './room/opened.js'
import type { Replica } from './room/replica.js'
import { Room } from './room/room.js'
import { Upkeep } from './upkeep.js'

/** Your code that a context calls. */
export interface Hooks {
  /**
   * Writes a new document's first content into `doc`, before anyone is synced. If several writers
   * of one store create the document at once, the content of exactly one is kept.
   */
  firstContent?: (event: { docId: string; doc: Y.Doc }) => void | Promise<void>
}

/** Options of {@link createContext}. */
export interface ContextOptions {
  /** Where documents are kept. Without it they stay in memory until deleted or until the context closes. */
  storage?: DocumentStorage | undefined
  /** Changes to the default limits. */
  limits?: Partial<Limits> | undefined
  /** Your code that the context calls. */
  hooks?: Hooks | undefined
  /** Set to `false` to keep deleted content, as Yjs snapshots need. */
  gc?: boolean | undefined
  /** @internal */
  clock?: Clock
  /** @internal */
  Replica?: typeof Replica
}

/** An event about a document. */
export interface DocumentEvent {
  /** The document. */
  docId: string
}

/** The document and the peer that an event is about. */
export interface EventSubject extends DocumentEvent {
  /** The connection, unless the event is local. */
  connection?: Connection | undefined
  /** That connection's `identity` option. */
  identity?: unknown
}

/** A change to a document. */
export interface ChangeEvent extends EventSubject {
  /** The change, as a Yjs update. */
  update: Uint8Array
}

/** The events of a {@link Context}. */
export interface ContextEvents {
  /** A document has been loaded. */
  load: [event: DocumentEvent]
  /** A document has left memory. */
  unload: [event: DocumentEvent]
  /** A document changed. */
  change: [event: ChangeEvent]
  /** A group of changes became durable. */
  stored: [event: DocumentEvent]
  /** Something failed. With no listener, what cannot mend itself goes to `console.error`. */
  error: [error: SyncError, source: Partial<EventSubject>]
}

/** One peer: its documents, their storage and their connections. Make one with {@link createContext}. */
export class Context extends Emitter<ContextEvents> {
  /** @internal */ readonly options: ContextOptions
  /** @internal */ readonly limits: Limits
  /** @internal */ readonly timing: Timing
  /** @internal */ readonly clock: Clock
  /** @internal */ readonly pacer: Pacer
  /** @internal */ readonly upkeep = new Upkeep(this)
  /** @internal */ readonly rooms = new Map<string, Room>()
  /** A document that is used again meanwhile waits for these, or it would load what is about to go. */
  readonly #deletions = new Map<string, Promise<void>>()
  /** @internal Whether its peers are clients, who are not trusted to name the documents that it opens. */
  isServer = false
  #closing: Promise<void> | undefined

  /** @internal */
  constructor(options: ContextOptions) {
    super()
    checkNames('option', options, ['storage', 'limits', 'hooks', 'gc', 'clock', 'Replica'])
    this.options = options
    this.limits = resolveLimits(options.limits)
    this.timing = timingFor(this.limits)
    this.clock = options.clock ?? systemClock
    this.pacer = new Pacer(this.clock)
    if (options.storage && typeof options.storage.open !== 'function') {
      throw new SyncError('invalid-argument', 'storage must come from a store, such as fileStorage(dir)')
    }
  }

  /** Opens a document for your code. Opens are counted, and share one `Y.Doc`. */
  open(docId: string, { awareness, doc = awareness?.doc }: OpenOptions = {}): DocumentHandle {
    if (doc && !(doc instanceof Y.Doc && (awareness?.doc ?? doc) === doc)) {
      const message = 'doc must be a Y.Doc of the one Yjs in this app, and awareness must belong to it'
      throw new SyncError('invalid-argument', message)
    }
    return this.room(docId).open({ doc, awareness })
  }

  /** The ids of all documents, stored or in memory, sorted. */
  async list(): Promise<string[]> {
    const inMemory = [...this.rooms.values()].filter(({ replica }) => !replica.isEmpty)
    const stored = (await this.options.storage?.list()) ?? []
    return [...new Set([...stored, ...inMemory.map(({ docId }) => docId)])].sort()
  }

  /** Removes a document from memory and from the store. Its connections and handles end for good. */
  delete(docId: string): Promise<void> {
    const deletion = this.#delete(docId, this.#deletions.get(docId))
    const done: Promise<void> = deletion.catch(ignore).then(() => {
      if (this.#deletions.get(docId) === done) this.#deletions.delete(docId)
    })
    this.#deletions.set(docId, done)
    return deletion
  }

  /** Ends all connections, saves everything and releases the store. Rejects if an edit could not be saved. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close())
  }

  /** @internal */
  room(docId: string): Room {
    if (this.#closing) throw new SyncError('closed', 'The context is closed; create a new one')
    if (typeof docId !== 'string') throw new SyncError('invalid-argument', 'A document id must be a string')
    const room = this.rooms.get(docId) ?? new Room(this, docId, this.#deletions.get(docId))
    this.rooms.set(docId, room)
    return room
  }

  /** @internal */
  holds(room: Room): boolean {
    return this.rooms.get(room.docId) === room
  }

  /** @internal */
  forget(room: Room): void {
    this.rooms.delete(room.docId)
    this.upkeep.forget(room)
    this.notify('unload', { docId: room.docId })
  }

  /** @internal */
  report(error: SyncError, source: Partial<EventSubject> = {}, isKnown = false): void {
    if (!this.notify('error', error, source) && !isKnown) console.error(error)
  }

  async #delete(docId: string, earlier: Promise<void> | undefined): Promise<void> {
    const reason = new SyncError('document-deleted', `${JSON.stringify(docId)} was deleted`)
    // Whatever could not be saved is about to go anyway.
    await Promise.allSettled([earlier, this.rooms.get(docId)?.close(reason)])
    await this.options.storage?.delete(docId)
  }

  async #close(): Promise<void> {
    // Frames that have arrived, and only wait for the end of a rest, are applied first.
    this.pacer.wake()
    await Promise.resolve()
    for (const { replica } of this.rooms.values()) replica.mend()
    const reason = new SyncError('shutting-down', 'The context was closed')
    const closings = [...this.rooms.values()].map((room) => ignorable(room.close(reason)))
    await Promise.allSettled([...closings, ...this.#deletions.values()])
    this.pacer.wake()
    await this.options.storage?.close()
    await Promise.all(closings)
  }
}

/** Creates a peer. Contexts share no state, so two in one process are two peers. */
export function createContext(options: ContextOptions = {}): Context {
  return new Context(options)
}
