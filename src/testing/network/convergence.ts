import type { Awareness } from 'y-protocols/awareness'
import { equalityDeep } from 'lib0/function'
import type { DocumentHandle } from '../../core/room/opened.js'
import { compareDocs, excerpt } from '../difference.js'
import type { Engine } from './engine.js'
import { Peer, type Host } from './host.js'
import type { Medium } from './medium.js'

type View = Pick<DocumentHandle, 'doc' | 'awareness'> & { name: string }
type Namer = (clientId: number) => string

/** Every way in which the hosts have not converged, a line for each. Servers open the document for a moment. */
export async function findDivergence(engine: Engine, hosts: Host[], everyone: Host[]): Promise<string[]> {
  const peers = everyone.filter((host) => host instanceof Peer)
  const nameOf: Namer = (id) => peers.find(({ doc }) => doc.clientID === id)?.name ?? `client ${id}`
  const handles: DocumentHandle[] = []
  const viewOf = (host: Host): View => {
    if (host instanceof Peer) return host
    const handle = host.ctx.open(engine.docId)
    handles.push(handle)
    return { name: host.name, doc: handle.doc, awareness: handle.awareness }
  }
  try {
    const [first, ...others] = hosts.map(viewOf)
    await engine.wait(Promise.all(handles.map((handle) => handle.whenLoaded())))
    if (!first) return []
    return [
      ...others.flatMap((other) => compareDocs(first, other, nameOf)),
      ...others.flatMap((other) => comparePresence(first, other, nameOf)),
      ...findPending(engine, hosts),
    ]
  } finally {
    for (const handle of handles) handle.close()
  }
}

function comparePresence(a: View, b: View, nameOf: Namer): string[] {
  const [left, right] = [presenceIn(a.awareness), presenceIn(b.awareness)]
  const show = (state: unknown): string => (state ? excerpt(JSON.stringify(state)) : 'nothing')
  return [...new Set([...left.keys(), ...right.keys()])]
    .filter((id) => !equalityDeep(left.get(id), right.get(id)))
    .map(
      (id) =>
        `presence of ${nameOf(id)}: ${a.name} sees ${show(left.get(id))}, ${b.name} sees ${show(right.get(id))}`,
    )
}

/** As it crosses the wire, and without the `{}` of a client that has never set a state. */
function presenceIn({ states, meta }: Awareness): Map<number, unknown> {
  const shown = [...states].filter(([id]) => meta.get(id)?.clock)
  return new Map(shown.map(([id, state]) => [id, JSON.parse(JSON.stringify(state))]))
}

/** Only where a receipt can come: edits may have gone round a link that is down. */
function findPending({ wires }: Engine, hosts: Host[]): string[] {
  return wires.flatMap(({ from, to, medium, isSevered }) => {
    const { connections } = medium as Medium
    const [near, far] = [connections.get(from), connections.get(to)]
    const isUp = !isSevered && near?.status !== 'closed' && far?.status !== 'closed'
    if (!isUp || !near?.pending || !hosts.includes(from) || !hosts.includes(to)) return []
    return `pending: ${to.name} has not confirmed ${near.pending} of ${from.name}'s edits`
  })
}
