import * as Y from 'yjs'
import type { ContextOptions } from 'ysync-connector'
import type { Host, Medium, Network, Peer } from 'ysync-connector/testing'

const below = (net: Network, limit: number) => Math.floor(net.random() * limit)
const anyMedium = (net: Network) => net.pick([{}, {}, { capacity: 2 }, { maxFrameBytes: 256 }])
const link = (net: Network, a: Host, b: Host) => net.link(a, b, anyMedium(net))
const chain = (net: Network, hosts: Host[]) => hosts.slice(1).map((host, at) => link(net, hosts[at], host))

/** Connects the peers, adding servers if it needs them. */
type Topology = (net: Network, peers: Peer[], addServer: (name: string) => Host) => Medium[]

export const TOPOLOGIES: Record<string, Topology> = {
  chain,
  ring: (net, peers) => chain(net, [...peers, peers[0]]),
  mesh: (net, peers) => peers.flatMap((a, at) => peers.slice(at + 1).map((b) => link(net, a, b))),
  star(net, peers, addServer) {
    const server = addServer('server')
    return peers.map((peer) => link(net, peer, server))
  },
  'linked servers'(net, peers, addServer) {
    const servers = ['s0', 's1', 's2'].map(addServer)
    return [...chain(net, servers), ...peers.map((peer) => link(net, peer, net.pick(servers)))]
  },
  broadcast: (net, peers) => [net.broadcast(peers, anyMedium(net))],
  'tabs that each reach a server': (net, peers, addServer) => [
    ...TOPOLOGIES.broadcast(net, peers, addServer),
    ...TOPOLOGIES.star(net, peers, addServer),
  ],
  'servers on a broadcast medium'(net, peers, addServer) {
    const servers = ['s0', 's1', 's2'].map(addServer)
    return [
      net.broadcast(servers, anyMedium(net)),
      ...peers.map((peer) => link(net, peer, net.pick(servers))),
    ]
  },
}

/** For servers that share a store. Each is on the medium only while it has the document loaded. */
export const cluster: Topology = (net, peers, addServer) => {
  const servers = ['s0', 's1', 's2'].map(addServer)
  const bus = net.cluster(servers, anyMedium(net))
  return [bus, ...peers.map((peer) => link(net, peer, net.pick(servers)))]
}

const EDITS: ((net: Network, peer: Peer, text: Y.Text) => unknown)[] = [
  (net, { name }, text) => text.insert(below(net, text.length + 1), name),
  (net, { name }, text) => text.insert(below(net, text.length + 1), name.repeat(200)),
  (net, _, text) => text.length && text.delete(below(net, text.length), 1),
  (net, _, text) => text.length && text.format(below(net, text.length), 1, { bold: net.pick([true, null]) }),
  (net, { doc }) => doc.getMap('map').set(net.pick(['a', 'b']), below(net, 100)),
  (net, { doc }) => doc.getMap('map').delete(net.pick(['a', 'b'])),
  (net, { doc, name }) => doc.getMap('map').set(net.pick(['a', 'b']), new Y.Text(name)),
  (net, { awareness }) => awareness.setLocalState({ cursor: below(net, 100) }),
  (net, { awareness }) => awareness.setLocalState(net.pick([null, { cursor: 0 }])),
]

const FAULTS: ((net: Network, medium: Medium, peer: Peer) => unknown)[] = [
  (net, medium) => medium.delay(0, net.pick([0, 20, 500, 3000])),
  (net, medium) => medium.drop(net.pick([0.1, 0.5, 1])),
  (_, medium, peer) => medium.from(peer).drop(),
  (net, medium) => medium.dropNext(1 + below(net, 3)),
  (net, medium) => medium.duplicate(net.pick([0.2, 1])),
  (_, medium) => medium.hold(),
  (_, medium, peer) => medium.to(peer).hold(),
  (_, medium) => medium.step(),
  (_, medium) => medium.cut(),
  (net, _, peer) => net.partition(peer),
  (_, medium) => medium.heal(),
  (net) => net.heal(),
]

/** Builds a topology, lets its peers edit through random faults, and heals it. */
export async function runRandomly(
  net: Network,
  topology: Topology,
  { steps = 60, server = (): ContextOptions => ({}) } = {},
) {
  const peers = Array.from({ length: 2 + below(net, 4) }, (_, index) => net.peer(`p${index}`))
  const media = topology(net, peers, (name) => net.server(name, server()))
  const tags: number[] = []
  for (let step = below(net, steps); step >= 0; step--) {
    const peer = net.pick(peers)
    if (net.random() < 0.3) await net.pick(FAULTS)(net, net.pick(media), peer)
    // Nobody deletes a tag, so all must be there in the end.
    else if (net.random() < 0.2) peer.doc.getArray('tags').push([tags.push(tags.length + 1)])
    else net.pick(EDITS)(net, peer, peer.doc.getText('text'))
    if (net.random() < 0.6) await net.advance(net.pick([0, 0, 5, 5, 50, 50, 1500, 12_000, 45_000]))
  }
  net.heal()
  return { peers, media, tags }
}
