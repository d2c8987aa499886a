import type { Env } from '../base/env.js'
import type { CreateContent } from '../content/content.js'
import type { Rewrite } from '../presence/presence.js'
import type { Pacer } from '../room/pacer.js'

/** What differs between hosts. Whoever makes a context hands it these, and it works without any. */
export interface Parts {
  /** What a document is while no code holds it. */
  createContent?: CreateContent | undefined
  /** Batches the work for accepted transports. */
  pacer?: Pacer | undefined
  deflate?: Env['deflate']
  rewritePresence?: ((docId: string) => Rewrite) | undefined
  /** Whether to open a subdocument that a peer has marked `autoLoad`. By default, until a transport is accepted. */
  autoLoads?: boolean | undefined
}
