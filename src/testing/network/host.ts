import type { Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import type { SyncError } from '../../base/errors.js'
import type { TransportFactory } from '../../channel/transport.js'
import type { Connection } from '../../connection/connection.js'
import type { ConnectionOptions } from '../../connection/options.js'
import { Context } from '../../context/context.js'
import { handleConnector } from '../../context/handle-connector.js'
import type { DocumentHandle } from '../../context/handle.js'
import type { ContextOptions, Hooks } from '../../context/options.js'
import type { Parts } from '../../context/parts.js'
import type { Engine } from './engine.js'
import { uint32 } from './random.js'

/** A context on a simulated network. One that is no {@link Peer} is a server: it has no document open. */
export class Host {
  /** What reports call it. */
  readonly name: string
  /** Its context, which runs on the network's virtual time. */
  readonly ctx: Context
  /** Every error that its context has reported, oldest first. */
  readonly errors: SyncError[] = []
  /** @internal */ readonly engine: Engine
  /** @internal The documents that it has opened or, on a server, been asked for. */
  readonly docIds = new Set<string>()
  /** @internal */ isClosed = false
  /** @internal */ isRelay = false
  readonly #watchers: ((docId: string) => void)[] = []

  /** @internal */
  constructor(engine: Engine, name: string, options: ContextOptions, parts?: Parts) {
    const { clock } = engine
    this.engine = engine
    this.name = name
    this.ctx = new Context({ ...options, hooks: withSeededIds(options.hooks, clock.random) }, clock, parts)
    this.ctx.on('error', (error) => this.errors.push(error))
    this.docIds.add(engine.docId)
    engine.allowFor(options.limits?.timeoutMs)
  }

  /** Leaves the network for good, as `ctx.close()` does. Convergence no longer includes this host. */
  async close(): Promise<void> {
    this.isClosed = true
    await this.engine.wait(this.ctx.close())
  }

  /** @internal */
  connect(docId: string, factory: TransportFactory, options: ConnectionOptions = {}): Connection {
    const { reconnect } = options
    if (typeof reconnect === 'object') this.engine.allowFor(reconnect.maxDelayMs ?? reconnect.minDelayMs)
    return handleConnector(this.ctx, docId, factory, options)
  }

  /** @internal Calls `watcher` once for each of its documents, now and as they come. */
  eachDocument(watcher: (docId: string) => void): void {
    this.#watchers.push(watcher)
    for (const docId of [...this.docIds]) watcher(docId)
  }

  /** @internal */
  addDocument(docId: string): void {
    if (this.docIds.has(docId)) return
    this.docIds.add(docId)
    for (const watcher of [...this.#watchers]) watcher(docId)
  }
}

/** A host that holds documents open, as an app does. */
export class Peer extends Host {
  /** Its copy of the network's document, with a client id that comes from the seed. */
  readonly doc: Y.Doc
  /** Its view of who is in that document. */
  readonly awareness: Awareness
  /** @internal */ readonly handles = new Map<string, DocumentHandle>()

  /** @internal */
  constructor(engine: Engine, name: string, options: ContextOptions, parts?: Parts) {
    super(engine, name, options, parts)
    const { doc, awareness } = this.open(engine.docId)
    this.doc = doc
    this.awareness = awareness
  }

  /** Opens a document, and syncs it over all of this peer's links and media. An id always gives the same handle. */
  open(docId: string): DocumentHandle {
    const known = this.handles.get(docId)
    if (known) return known
    const doc = new Y.Doc({ gc: this.ctx.options.gc ?? true, guid: docId })
    doc.clientID = uint32(this.engine.clock.random)
    const handle = this.ctx.open(docId, { doc })
    this.handles.set(docId, handle)
    this.addDocument(docId)
    return handle
  }
}

/** Client ids decide the order of concurrent edits, so a replay needs the same ones. */
function withSeededIds(hooks: Hooks | undefined, random: () => number): Hooks | undefined {
  const write = hooks?.firstContent
  if (!write) return hooks
  return {
    ...hooks,
    firstContent(event) {
      event.doc.clientID = uint32(random)
      return write(event)
    },
  }
}
