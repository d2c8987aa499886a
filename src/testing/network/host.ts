import type { Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import type { SyncError } from '../../base/errors.js'
import type { TransportFactory } from '../../channel/transport.js'
import type { Connection } from '../../connection/connection.js'
import type { ConnectionOptions } from '../../connection/options.js'
import { Context } from '../../context/context.js'
import { handleConnector } from '../../context/handle-connector.js'
import type { ContextOptions, Hooks } from '../../context/options.js'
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
  /** @internal */ isClosed = false

  /** @internal */
  constructor(engine: Engine, name: string, options: ContextOptions) {
    const { clock } = engine
    this.engine = engine
    this.name = name
    this.ctx = new Context({ ...options, hooks: withSeededIds(options.hooks, clock.random) }, clock)
    this.ctx.on('error', (error) => this.errors.push(error))
    engine.allowFor(options.limits?.timeoutMs)
  }

  /** Leaves the network for good, as `ctx.close()` does. Convergence no longer includes this host. */
  async close(): Promise<void> {
    this.isClosed = true
    await this.engine.wait(this.ctx.close())
  }

  /** @internal */
  connect(factory: TransportFactory, options: ConnectionOptions = {}): Connection {
    const { reconnect } = options
    if (typeof reconnect === 'object') this.engine.allowFor(reconnect.maxDelayMs ?? reconnect.minDelayMs)
    return handleConnector(this.ctx, this.engine.docId, factory, options)
  }
}

/** A host that holds the network's document open, as an app does. */
export class Peer extends Host {
  /** Its copy of the document, with a client id that comes from the seed. */
  readonly doc: Y.Doc
  /** Its view of who is here. */
  readonly awareness: Awareness

  /** @internal */
  constructor(engine: Engine, name: string, options: ContextOptions) {
    super(engine, name, options)
    this.doc = new Y.Doc({ gc: options.gc ?? true, guid: engine.docId })
    this.doc.clientID = uint32(engine.clock.random)
    this.awareness = this.ctx.open(engine.docId, { doc: this.doc }).awareness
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
