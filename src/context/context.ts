import { defaultClock, defaultParts } from '#defaults'
import * as Y from '../updates/yjs.js'
import type { Clock } from '../base/clock.js'
import { Emitter } from '../base/emitter.js'
import { createEnv, type Env } from '../base/env.js'
import { checkNames, SyncError } from '../base/errors.js'
import { resolveLimits } from '../base/limits.js'
import { deferred, ignorable, ignore, type Awaitable } from '../base/promises.js'
import { Document } from './document.js'
import type { ContextEvents, EventSubject } from './events.js'
import type { DocumentHandle, OpenOptions } from './handle.js'
import type { ContextOptions } from './options.js'
import type { Parts } from './parts.js'
import { Ticker } from './ticker.js'

/** One peer: its documents, their storage and their connections. Make one with {@link createContext}. */
export class Context extends Emitter<ContextEvents> {
  /** @internal */ readonly options: ContextOptions
  /** @internal */ readonly env: Env
  /** @internal */ readonly parts: Parts
  /** @internal */ readonly ticker: Ticker
  /** @internal */ readonly documents = new Map<string, Document>()
  /** A document that is used again meanwhile waits for these, or it would load what is about to go. */
  readonly #deletions = new Map<string, Promise<void>>()
  #closing: Promise<void> | undefined

  /** @internal */
  constructor(options: ContextOptions, clock: Clock = defaultClock, parts: Parts = defaultParts(clock)) {
    super()
    checkNames('option', options, ['storage', 'limits', 'hooks', 'gc'])
    if (options.storage && typeof options.storage.open !== 'function') {
      throw new SyncError('invalid-argument', 'storage must come from a store, such as fileStorage(dir)')
    }
    this.options = options
    this.parts = parts
    this.env = createEnv(resolveLimits(options.limits), clock)
    this.ticker = new Ticker(this.env)
  }

  /** Opens a document for your code, with your own `Y.Doc` if you give one. Opens are counted, and share one `Y.Doc`. */
  open(docId: string, options: OpenOptions | Y.Doc = {}): DocumentHandle {
    const given: OpenOptions = 'clientID' in options ? { doc: options } : options
    const { awareness, doc = given.document ?? awareness?.doc } = given
    if (doc ? !(doc instanceof Y.Doc && (awareness?.doc ?? doc) === doc) : awareness) {
      const message = 'doc must be a Y.Doc of the one Yjs in this app, and awareness must belong to it'
      throw new SyncError('invalid-argument', message)
    }
    // Other members may be the caller's own, but a document under another name would go unsynced.
    const stray = Object.entries(given).filter(([, value]) => value instanceof Y.Doc && value !== doc)
    checkNames('option', Object.fromEntries(stray), ['doc', 'awareness'])
    return this.document(docId).open({ doc, awareness })
  }

  /** The ids of all documents, stored or in memory, sorted. */
  async list(): Promise<string[]> {
    const inMemory = [...this.documents.values()].filter(({ room }) => !room.content.isEmpty)
    const stored = (await this.options.storage?.list()) ?? []
    return [...new Set([...stored, ...inMemory.map(({ docId }) => docId)])].sort()
  }

  /**
   * Removes a document from memory and from the store. Its connections and handles end for good. A
   * server's context also tells its cluster, and from then on refuses clients that still have the document.
   */
  delete(docId: string): Promise<void> {
    const reason = new SyncError('document-deleted', `${JSON.stringify(docId)} was deleted`)
    return this.parts.delete?.(docId) ?? this.end(docId, reason, () => this.options.storage?.delete(docId))
  }

  /** Ends all connections, saves everything and releases the store. Rejects if an edit could not be saved. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close())
  }

  /** @internal */
  document(docId: string): Document {
    if (this.#closing) throw new SyncError('closed', 'The context is closed; create a new one')
    if (typeof docId !== 'string') throw new SyncError('invalid-argument', 'A document id must be a string')
    const document =
      this.documents.get(docId) ??
      new (this.parts.Document ?? Document)(this, docId, this.#deletions.get(docId))
    this.documents.set(docId, document)
    return document
  }

  /** @internal Closes a document for this reason. Whoever uses the id next waits for `remove`. */
  end(docId: string, reason: SyncError, remove: () => Awaitable<void>): Promise<void> {
    const earlier = this.#deletions.get(docId)
    const closed = deferred<unknown>()
    const deletion = closed.promise.then(remove)
    const done: Promise<void> = deletion.catch(ignore).then(() => {
      if (this.#deletions.get(docId) === done) this.#deletions.delete(docId)
    })
    // First, since a listener may open the id again as soon as it hears of the close.
    this.#deletions.set(docId, done)
    // Whatever could not be saved is about to go anyway.
    void Promise.allSettled([earlier, this.documents.get(docId)?.close(reason)]).then(closed.resolve)
    return deletion
  }

  /** @internal */
  forget({ docId }: Document): void {
    this.documents.delete(docId)
    this.notify('unload', { docId })
  }

  /** @internal */
  report(error: SyncError, source: Partial<EventSubject> = {}, isKnown = false): void {
    if (!this.notify('error', error, source) && !isKnown) console.error(error)
  }

  async #close(): Promise<void> {
    // Frames that have arrived, and only wait for the end of a rest, are applied first.
    this.parts.pacer?.wake()
    await Promise.resolve()
    const documents = [...this.documents.values()]
    for (const { room } of documents) room.content.tick(this.env.clock.now())
    const reason = new SyncError('shutting-down', 'The context was closed')
    const closings = documents.map((document) => ignorable(document.close(reason)))
    await Promise.allSettled([...closings, ...this.#deletions.values()])
    this.parts.pacer?.wake()
    await this.options.storage?.close()
    await Promise.all(closings)
  }
}

/** Creates a peer. Contexts share no state, so two in one process are two peers. */
export function createContext(options: ContextOptions = {}): Context {
  return new Context(options)
}
