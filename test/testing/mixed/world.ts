import { createStorage, memoryStorage } from 'ysync-connector/storage'
import type { Broadcast, Host, Link, Medium, Network, Peer } from 'ysync-connector/testing'
import { defaultParts } from '../../../src/context/defaults.js'
import { defaultParts as browserParts } from '../../../src/context/defaults-web.js'
import { rowStore } from '../../storage/row-store.js'

export const SHAPES = ['server', 'relay', 'cluster', 'linked servers', 'mesh', 'broadcast'] as const

/** A peer, and the ways by which it reaches the others. */
export interface User {
  peer: Peer
  links: { link: Link; far: Host }[]
  tabs?: Broadcast
  /** Whether its access may be withdrawn. */
  mayBeReader: boolean
}

/** A random arrangement of hosts, which users join and leave. */
export class World {
  readonly users: User[] = []
  readonly servers: Host[] = []
  readonly media: Medium[] = []
  readonly shape: (typeof SHAPES)[number]
  /** Whether frames may vanish with nobody told. Order is promised only where they do not. */
  readonly isLossy: boolean
  readonly #hasTabs: boolean
  readonly #hasReaders: boolean
  readonly #browserShare: number
  #tabs: Broadcast | undefined
  #joined = 0

  constructor(readonly net: Network) {
    this.shape = SHAPES[net.seed % SHAPES.length]
    this.isLossy = this.chance(0.3)
    this.#hasTabs = this.shape === 'broadcast' || (this.shape !== 'mesh' && this.chance(0.4))
    this.#hasReaders = this.chance(0.4)
    this.#browserShare = net.pick([0, 0.5, 1])

    const shared = this.#slowStorage()
    if (this.shape === 'relay') this.servers.push(net.relay())
    if (this.shape === 'server') this.#addServer(net.pick([shared, undefined]))
    if (this.shape === 'cluster') {
      for (let count = 3; count--;) this.#addServer(shared)
      this.media.push(net.cluster(this.servers, this.#anyMedium()).delay(2))
    }
    if (this.shape === 'linked servers') {
      this.media.push(net.link(this.#addServer(undefined), this.#addServer(shared), this.#anyMedium()))
    }
    for (let count = 2 + this.below(3); count--;) this.join()
  }

  /** A tab that may only read passes on its neighbours' cursors, but is refused their edits. */
  keepsOrderFor(user: User) {
    return !this.isLossy && !user.mayBeReader && !(this.#hasTabs && this.#hasReaders)
  }

  chance = (rate: number) => this.net.random() < rate
  below = (limit: number) => Math.floor(this.net.random() * limit)

  /** Adds a user. With an earlier one's store, it is that user after a reload of the page. */
  join(storage = this.chance(0.3) ? memoryStorage() : undefined) {
    const { net } = this
    this.#pickParts()
    const peer = net.peer(`p${this.#joined++}`, { storage })
    const mayBeReader = this.#hasReaders && this.servers.length > 0 && this.chance(0.4)
    const others = this.shape === 'mesh' ? this.users.map((user) => user.peer) : []
    if (this.servers.length) others.push(net.pick(this.servers) as Peer)
    const links = others.map((far) => {
      const ends = { [far.name]: { peerAccess: mayBeReader && this.chance(0.5) ? 'read' : 'write' } } as const
      return { far, link: net.link(peer, far, { ...this.#anyMedium(), ends }) }
    })
    const user: User = { peer, links, mayBeReader }
    if (this.#hasTabs && (this.shape === 'broadcast' || this.chance(0.6))) {
      if (!this.#tabs) this.media.push((this.#tabs = net.broadcast([], this.#anyMedium()).delay(2)))
      user.tabs = this.#tabs
      user.tabs.join(peer)
    }
    this.media.push(...links.map(({ link }) => link))
    for (const { link, far } of links)
      this.users.find((other) => other.peer === far)?.links.push({ link, far: peer })
    this.users.push(user)
    return user
  }

  async leave(user: User) {
    this.users.splice(this.users.indexOf(user), 1)
    for (const other of this.users) other.links = other.links.filter(({ far }) => far !== user.peer)
    await user.peer.close()
  }

  #addServer(storage) {
    this.#pickParts()
    const server = this.net.server(`s${this.servers.length}`, { storage })
    this.servers.push(server)
    return server
  }

  #pickParts() {
    this.net.makeParts = this.chance(this.#browserShare) ? browserParts : defaultParts
  }

  #anyMedium() {
    return this.net.pick([{}, {}, { capacity: 2 }, { maxFrameBytes: 256 }])
  }

  /** Its writes take time, so that a confirmation which came too early would show. */
  #slowStorage() {
    const { clock } = this.net['engine']
    const delayMs = this.net.pick([0, 30, 400])
    const { store } = rowStore()
    return createStorage({
      ...store,
      async append(...values) {
        await new Promise<void>((resolve) => clock.after(delayMs, resolve))
        return store.append(...values)
      },
    })
  }
}
