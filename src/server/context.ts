import { createContext, type Context, type ContextOptions } from '../core/context.js'
import { RelayReplica } from './relay/relay.js'

export type Pacer = Context['pacer']

/** A context whose peers are clients, and the pacer that batches its work. */
export function createServerContext(
  options: ContextOptions,
  isRelay: boolean,
): { ctx: Context; pacer: Pacer } {
  const ctx = createContext({ ...options, Replica: isRelay ? RelayReplica : undefined })
  ctx.isServer = true
  return { ctx, pacer: ctx.pacer }
}
