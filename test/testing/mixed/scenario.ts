import assert from 'node:assert/strict'
import * as Y from 'yjs'
import type { Host, Medium, Network, Peer } from 'ysync-connector/testing'
import { Witness, type Pointer } from './witness.js'
import { World, type User } from './world.js'

const DOC_IDS = ['doc', 'doc', 'other']

const listOf = (doc: Y.Doc) => doc.getArray<Y.Doc>('subdocuments')

/** A document and its loaded subdocuments, at any depth. */
const familyOf = (doc: Y.Doc): Y.Doc[] => [
  doc,
  ...listOf(doc)
    .toArray()
    .flatMap((child) => (child.shouldLoad ? familyOf(child) : [])),
]

/** Users who edit, point, flush, come and go on a network that misbehaves, while a witness checks each promise. */
class Scenario {
  readonly world: World
  readonly witness: Witness

  constructor(readonly net: Network) {
    this.world = new World(net)
    this.witness = new Witness(() => net.nowMs)
    for (const server of this.world.servers) if (server.isRelay) this.witness.watchRelay(server)
  }

  /** Each has its weight. `root` is one of the user's documents, and `doc` is that or a loaded subdocument of it. */
  readonly actions: Record<string, [number, (user: User, doc: Y.Doc, root: Y.Doc) => unknown]> = {
    type: [5, (user, doc) => this.#type(user, doc)],
    paste: [1, (user, doc) => this.#type(user, doc, 600)],
    erase: [
      2,
      (_, doc) => doc.getText().length && doc.getText().delete(this.world.below(doc.getText().length), 1),
    ],
    set: [
      1,
      ({ peer }, doc) => doc.getMap('map').set('key', this.net.pick([peer.name, new Y.Text(peer.name)])),
    ],
    point: [4, (user, _, root) => this.#point(user, root)],
    tell: [3, (user, _, root) => this.#tell(user, root)],
    flush: [4, (user, _, root) => this.#flush(user, root)],
    add: [2, (user, doc) => this.#addSubdocument(user, doc)],
    load: [3, (_, doc) => this.#anyChild(doc)?.load()],
    reload: [1, (user, doc) => this.#reload(user, doc)],
    move: [1, (user, doc) => this.#move(user, doc)],
    access: [
      2,
      (user) => user.mayBeReader && user.links[0].link.setAccess(user.peer, this.net.pick(['read', 'write'])),
    ],
    disturb: [5, ({ peer }) => this.#disturb(this.net.pick(this.world.media), peer)],
    join: [0.5, () => this.world.users.length < 6 && this.world.join()],
    leave: [0.7, (user) => this.world.users.length > 2 && this.#leave(user)],
  }

  async run(steps: number) {
    const { net, world, witness } = this
    const lots = Object.entries(this.actions).flatMap(([name, [weight]]) =>
      Array<string>(weight * 10).fill(name),
    )
    for (let step = 0; step < steps; step++) {
      const user = net.pick(world.users)
      const root = user.peer.open(net.pick(DOC_IDS)).doc
      const doc = net.pick(familyOf(root))
      this.#watch()
      const name = net.pick(lots)
      if (process.env.TRACE) console.log(net.nowMs, user.peer.name, name, doc.guid)
      await this.actions[name][1](user, doc, root)
      if (world.chance(0.6)) await net.advance(net.pick([0, 0, 5, 5, 20, 50, 50, 300, 1500, 12_000]))
      assert.deepEqual(witness.faults, [])
    }
    await this.#finish()
  }

  /** Mends everything, and lets all who stayed open and load all there is. */
  async #finish() {
    const { net, world, witness } = this
    net.heal()
    for (const { peer, links } of world.users) for (const { link } of links) link.setAccess(peer, 'write')
    const everything = () =>
      world.users.flatMap(({ peer }) =>
        [...new Set(DOC_IDS)].flatMap((id) => familyOf(peer.open(id).doc).map((doc) => ({ peer, doc }))),
      )
    for (let depth = 0; depth < 3; depth++) {
      for (const { doc } of everything()) for (const child of listOf(doc)) child.load()
      await net.settle()
    }
    await net.assertConverged()
    assert.deepEqual(witness.faults, [])
    for (const { peer, doc } of everything()) witness.checkFinal(peer, doc)

    const stuck = [...witness.openFlushes].filter(({ peer, far }) => !peer.isClosed && !far.isClosed)
    assert.deepEqual(
      stuck.map(({ peer, docId }) => `${peer.name}'s flush of ${docId}`),
      [],
    )
    for (const { peer, mayBeReader } of world.users) {
      const expected = ['timeout', ...(mayBeReader ? ['read-only', 'refused'] : [])]
      assert.deepEqual(
        peer.errors.filter(({ code }) => !expected.includes(code)),
        [],
      )
    }
    for (const { errors } of world.servers)
      assert.deepEqual(
        errors.filter(({ code }) => code !== 'timeout'),
        [],
      )
  }

  /** Listens to whatever has appeared since the last step. */
  #watch() {
    const { world, witness } = this
    for (const { peer } of world.users) {
      for (const { doc, awareness } of peer.handles.values()) {
        for (const each of familyOf(doc)) witness.watchDoc(peer, each)
        if (!witness.isNew(awareness)) continue
        awareness.on('change', ({ added, updated }) => {
          for (const id of [...added, ...updated]) {
            const pointer = awareness.getStates().get(id)?.pointer
            if (pointer) witness.checkOrder('cursors', peer, pointer)
          }
        })
      }
    }
    for (const host of [...world.servers, ...world.users.map(({ peer }) => peer)]) {
      for (const connection of world.media.flatMap((medium) => [...medium.connectionsOf(host).values()])) {
        if (witness.isNew(connection)) connection.on('stateless', (payload) => this.#hear(host, payload))
      }
    }
  }

  #type({ peer }: User, doc: Y.Doc, times = 1) {
    this.witness.watchDoc(peer, doc)
    doc.getText().insert(this.world.below(doc.getText().length + 1), peer.name.repeat(times))
  }

  /** Nothing is promised about an edit that may be refused or lost. */
  #pointer(user: User, doc: Y.Doc): Pointer | undefined {
    this.#type(user, doc)
    if (!this.world.keepsOrderFor(user)) return undefined
    return { docId: doc.guid, client: doc.clientID, clock: Y.getState(doc.store, doc.clientID) }
  }

  #point(user: User, doc: Y.Doc) {
    user.peer.open(doc.guid).awareness.setLocalState({ pointer: this.#pointer(user, doc) })
  }

  #tell(user: User, doc: Y.Doc) {
    const medium = this.net.pick([...user.links.map(({ link }) => link), ...(user.tabs ? [user.tabs] : [])])
    const payload = JSON.stringify({ pointer: this.#pointer(user, doc), docId: doc.guid, via: [] })
    medium?.connection(user.peer, doc.guid).sendStateless(payload)
  }

  /** A server passes a message on to all its connections, as an app's would. */
  #hear(host: Host, payload: string) {
    const { pointer, docId, via } = JSON.parse(payload)
    if (pointer) this.witness.checkOrder('messages', host, pointer)
    if (!this.world.servers.includes(host) || via.includes(host.name) || via.length > 1) return
    const onward = JSON.stringify({ pointer, docId, via: [...via, host.name] })
    for (const medium of this.world.media) medium.connectionsOf(host).get(docId)?.sendStateless(onward)
  }

  #flush({ peer, links, mayBeReader }: User, root: Y.Doc) {
    const docIds = [...new Set(familyOf(root).map(({ guid }) => guid))]
    for (const { link, far } of links) {
      this.witness.flush(peer, link.connection(peer, root.guid), far, docIds, mayBeReader)
    }
  }

  #anyChild(doc: Y.Doc) {
    return listOf(doc).length ? this.net.pick(listOf(doc).toArray()) : undefined
  }

  #addSubdocument(user: User, doc: Y.Doc) {
    if (doc.guid.split('/').length > 2) return
    const child = new Y.Doc({
      guid: `${doc.guid}/${this.witness.edits.length}`,
      autoLoad: this.world.chance(0.3),
    })
    listOf(doc).push([child])
    this.#type(user, child)
  }

  #reload(user: User, doc: Y.Doc) {
    const old = this.#anyChild(doc)
    if (!old) return
    const index = listOf(doc).toArray().indexOf(old)
    old.destroy()
    if (this.world.chance(0.3)) return
    listOf(doc).get(index).load()
    this.#type(user, listOf(doc).get(index))
  }

  #move(user: User, doc: Y.Doc) {
    const old = this.#anyChild(doc)
    if (!old) return
    const moved = new Y.Doc({ guid: old.guid })
    const move = () => {
      listOf(doc).insert(0, [moved])
      listOf(doc).delete(listOf(doc).toArray().indexOf(old))
    }
    if (this.world.chance(0.5)) doc.transact(move)
    else move()
    this.#type(user, moved)
  }

  #disturb(medium: Medium, peer: Peer) {
    const { net, world } = this
    const isLink = 'setAccess' in medium
    const delayMs = net.pick([0, 20, 500])
    const faults = [
      // A real broadcast medium gives all its members the frames in one order.
      () => medium.delay(isLink || world.isLossy ? 0 : delayMs, delayMs),
      () => medium.bandwidth(net.pick([2000, 20_000, Infinity])),
      () => medium.heal(),
      () => net.heal(),
      // The members of a broadcast medium are not told of a cut, so there it is a loss.
      () => (isLink || world.isLossy) && this.#silence(medium.cut()),
      () => (isLink || world.isLossy) && this.#silence(medium.to(peer).hold()),
      () => (isLink || world.isLossy) && this.#silence(medium.from(peer).hold()),
    ]
    const losses = [
      () => medium.drop(net.pick([0.1, 0.5, 1])),
      () => medium.dropNext(1 + world.below(3)),
      () => medium.duplicate(0.3),
      () => net.partition(peer),
    ]
    net.pick(world.isLossy ? [...faults, ...losses] : faults)()
  }

  /** A relay that finds no writer to ask lets a newcomer in with less than the others have. */
  #silence<T>(result: T) {
    if (this.world.shape === 'relay') this.witness.checksOrder = false
    return result
  }

  /** One with a store comes back, and then nothing that it made may be missing. */
  async #leave(user: User) {
    const { storage } = user.peer.ctx.options
    await this.#silence(this.world.leave(user))
    if (!storage) return
    const { peer } = this.world.join(storage as never)
    for (const edit of this.witness.edits) if (edit.peer === user.peer) edit.peer = peer
  }
}

/** Runs the scenario of the network's seed, and gives how many checks of each kind it made. */
export async function runMixed(net: Network) {
  const scenario = new Scenario(net)
  try {
    await scenario.run(10 + scenario.world.below(70))
  } finally {
    // With a route held, closing would not wait for a slow store.
    net.heal()
  }
  return scenario.witness.counts
}
