import type { Awareness } from 'y-protocols/awareness'
import { useSelection } from './use-selection.js'

/** One client that is here. */
export interface PeerPresence {
  /** Its Yjs client id, which makes a good `key`. */
  clientId: number
  /** Whether it is this client. */
  isLocal: boolean
  /** What it has set. This is JSON from another user, so check it before use. */
  state: Record<string, unknown>
}

function watch(awareness: Awareness, onChange: () => void): () => void {
  // 'change' would miss a state that was altered in place and set again, as Lexical does.
  awareness.on('update', onChange)
  return () => awareness.off('update', onChange)
}

function peersOf(awareness: Awareness | undefined): PeerPresence[] {
  return Array.from(awareness?.getStates() ?? [], ([clientId, state]) => ({
    clientId,
    isLocal: clientId === awareness?.clientID,
    state: { ...state },
  }))
}

/** Who is here, this client included. The list is empty while there is no awareness. */
export function usePresence(awareness: Awareness | undefined): PeerPresence[]
/** What `select` makes of that list. The component renders again only when that differs in content. */
export function usePresence<Value>(
  awareness: Awareness | undefined,
  select: (peers: PeerPresence[]) => Value,
): Value
export function usePresence(
  awareness: Awareness | undefined,
  select = (peers: PeerPresence[]): unknown => peers,
): unknown {
  return useSelection(awareness, watch, () => select(peersOf(awareness)))
}
