import { equalityDeep } from 'lib0/function'
import type { Awareness } from 'y-protocols/awareness'
import type * as Y from 'yjs'
import { compareDocs, excerpt } from '../difference.js'
import type { Engine } from './engine.js'
import { Peer, type Host } from './host.js'
import type { Medium } from './medium.js'
import type { Endpoint } from './wire.js'

interface View {
  name: string
  doc: Y.Doc
  /** Unset for a server that had unloaded the document, and so knows of nobody. */
  awareness: Awareness | undefined
  close?: () => void
}
type Namer = (clientId: number) => string

/** Every way in which the hosts have not converged, a line for each. */
export async function findDivergence(engine: Engine, hosts: Host[], everyone: Host[]): Promise<string[]> {
  const peers = everyone.filter((host) => host instanceof Peer)
  const nameOf: Namer = (id) => peers.find(({ doc }) => doc.clientID === id)?.name ?? `client ${id}`
  const views: View[] = []
  try {
    for (const host of hosts) {
      const { name } = host
      views.push(
        host instanceof Peer ? { name, doc: host.doc, awareness: host.awareness } : await lookInto(host),
      )
    }
    const present = views.filter(({ awareness }) => awareness)
    return [
      ...againstFirst(views, (a, b) => compareDocs(a, b, nameOf)),
      ...againstFirst(present, (a, b) => comparePresence(a, b, nameOf)),
      ...findPending(engine, hosts),
    ]
  } finally {
    for (const view of views) view.close?.()
  }
}

function againstFirst([first, ...others]: View[], compare: (a: View, b: View) => string[]): string[] {
  return first ? others.flatMap((other) => compare(first, other)) : []
}

/** Opens a server's document for a moment. */
async function lookInto({ name, ctx, engine }: Host): Promise<View> {
  const handle = ctx.open(engine.docId)
  const view: View = { name, doc: handle.doc, awareness: handle.awareness, close: () => handle.close() }
  const onLoad = (): void => (view.awareness = undefined)
  ctx.on('load', onLoad)
  await engine.wait(handle.whenLoaded()).finally(() => ctx.off('load', onLoad))
  return view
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
function presenceIn(awareness: Awareness | undefined): Map<number, unknown> {
  const shown = [...(awareness?.states ?? [])].filter(([id]) => awareness?.meta.get(id)?.clock)
  return new Map(shown.map(([id, state]) => [id, JSON.parse(JSON.stringify(state))]))
}

/** Only where a receipt can come: edits may have gone round a link that is down. */
function findPending({ wires }: Engine, hosts: Endpoint[]): string[] {
  return wires.flatMap(({ from, to, medium, isSevered }) => {
    const { connections } = medium as Medium
    const [near, far] = [connections.get(from), connections.get(to)]
    const isUp = !isSevered && near?.status !== 'closed' && far?.status !== 'closed'
    if (!isUp || !near?.pending || !hosts.includes(from) || !hosts.includes(to)) return []
    return `pending: ${to.name} has not confirmed ${near.pending} of ${from.name}'s edits`
  })
}
