import { systemClock, type Clock } from '../base/clock.js'
import type { SyncError } from '../base/errors.js'
import { Context } from '../context/context.js'
import { defaultParts } from '../context/defaults.js'
import type { ContextOptions } from '../context/options.js'
import { Link } from '../link/link.js'
import { GONE } from '../protocol/messages.js'
import { Pacer } from '../room/pacer.js'
import type { Rewrite } from '../serving/presence.js'
import { hookFailed } from './access/hooks.js'
import type { PresenceEvent } from './options.js'
import { RelayContent } from './relay/relay.js'

type PresenceHook = (event: PresenceEvent<never>) => unknown

/** A context whose peers are clients, and the pacer that batches its work. */
export function createServerContext(
  options: ContextOptions,
  isRelay: boolean,
  presence?: PresenceHook,
  clock: Clock = systemClock,
): { ctx: Context; pacer: Pacer } {
  const pacer = new Pacer(clock)
  const parts = { ...defaultParts(clock), pacer, autoLoads: false }
  if (isRelay) parts.createContent = (host) => new RelayContent(host)
  if (presence)
    parts.rewritePresence = (docId) => rewriter(presence, docId, (error) => ctx.report(error, { docId }))
  const ctx: Context = new Context(options, clock, parts)
  return { ctx, pacer }
}

/** A state that the hook could not judge is dropped. Other servers have asked their own hook. */
function rewriter(hook: PresenceHook, docId: string, report: (error: SyncError) => void): Rewrite {
  return ({ clientId, state }, from) => {
    if (from.isTrusted) return state
    try {
      const identity = (from instanceof Link ? from.host.identity : undefined) as never
      const given = JSON.parse(state) as PresenceEvent['state']
      if (typeof given !== 'object') return GONE
      const shown = hook({ docId, identity, clientId, state: given })
      if (shown === undefined) return JSON.stringify(given)
      if (typeof shown === 'object' && !(shown instanceof Promise)) return JSON.stringify(shown)
      throw new Error('it must return a state, null or undefined, at once')
    } catch (thrown) {
      report(hookFailed('presence', thrown))
      return GONE
    }
  }
}
