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
  /** Unset for a subdocument, and for a server that had unloaded the document and so knows of nobody. */
  awareness?: Awareness | undefined
  close?: () => void
}
type Namer = (clientId: number) => string

/** Every way in which the hosts have not converged, a line for each. */
export async function findDivergence(engine: Engine, hosts: Host[], everyone: Host[]): Promise<string[]> {
  const held = new Map(everyone.map((host) => [host, host instanceof Peer ? viewsOf(host) : undefined]))
  const authors = [...held.values()].flatMap((views) => [...(views?.values() ?? [])])
  const nameOf: Namer = (id) => authors.find(({ doc }) => doc.clientID === id)?.name ?? `client ${id}`
  const docIds = new Set(hosts.flatMap((host) => [...(held.get(host)?.keys() ?? host.docIds)]))
  const lines: string[] = []
  for (const docId of docIds) {
    const views: View[] = []
    try {
      for (const host of hosts) {
        const view = host instanceof Peer ? held.get(host)?.get(docId) : await lookInto(host, docId)
        if (view) views.push(view)
      }
      const present = views.filter(({ awareness }) => awareness)
      const differences = [
        ...againstFirst(views, (a, b) => compareDocs(a, b, nameOf)),
        ...againstFirst(present, (a, b) => comparePresence(a, b, nameOf)),
        ...findPending(engine, hosts, docId),
      ]
      const prefix = docId === engine.docId ? '' : `in ${JSON.stringify(docId)}: `
      lines.push(...differences.map((line) => prefix + line))
    } finally {
      for (const view of views) view.close?.()
    }
  }
  return lines
}

/** The documents that a peer has open, and their loaded subdocuments, by id. */
function viewsOf({ name, handles }: Peer): Map<string, View> {
  const views = new Map<string, View>()
  for (const [docId, { doc, awareness }] of handles) views.set(docId, { name, doc, awareness })
  // The loop reaches what it adds.
  for (const { doc: parent } of views.values()) {
    for (const doc of parent.subdocs)
      if (doc.shouldLoad && !views.has(doc.guid)) views.set(doc.guid, { name, doc })
  }
  return views
}

function againstFirst([first, ...others]: View[], compare: (a: View, b: View) => string[]): string[] {
  return first ? others.flatMap((other) => compare(first, other)) : []
}

/** Opens a server's document for a moment, if it keeps one. */
async function lookInto(
  { name, ctx, engine, isRelay, docIds }: Host,
  docId: string,
): Promise<View | undefined> {
  if (isRelay || !docIds.has(docId)) return undefined
  const handle = ctx.open(docId)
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
function findPending({ wires }: Engine, hosts: Endpoint[], docId: string): string[] {
  return wires.flatMap(({ from, to, medium, isSevered }) => {
    const [near, far] = [from, to].map((host) => (medium as Medium).connectionsOf(host).get(docId))
    const isUp = !isSevered && near?.status !== 'closed' && far?.status !== 'closed'
    if (!isUp || !near?.pending || !hosts.includes(from) || !hosts.includes(to)) return []
    return `pending: ${to.name} has not confirmed ${near.pending} of ${from.name}'s edits`
  })
}
