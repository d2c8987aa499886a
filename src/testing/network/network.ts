import { defaultParts } from '#defaults'
import type { Clock } from '../../base/clock.js'
import { atLeast, describe, SyncError } from '../../base/errors.js'
import type { ContextOptions } from '../../context/options.js'
import type { Parts } from '../../context/parts.js'
import { ServingDocument } from '../../context/serving-document.js'
import { RelayContent } from '../../server/relay/relay.js'
import { Broadcast } from './broadcast.js'
import { findDivergence } from './convergence.js'
import { Engine } from './engine.js'
import { Host, Peer } from './host.js'
import { Link, type LinkOptions } from './link.js'
import type { MediumOptions } from './port.js'
import { seededRandom, uint32 } from './random.js'
import { Routes } from './routes.js'
import type { Endpoint } from './wire.js'

/** A simulated server is one in a browser too. */
const SERVING: Parts = { Document: ServingDocument }

/** Options of {@link createNetwork}. */
export interface NetworkOptions {
  /** Decides all that is left to chance: a whole number below 2³². By default a random one. */
  seed?: number | undefined
  /** The id of the document that every peer has open. Default `'doc'`. */
  docId?: string | undefined
}

const MAX_REPORT_LINES = 20

/**
 * Hosts that share documents over simulated links. Time is virtual, and passes only inside the
 * methods that return a promise. Make one with {@link simulate} or {@link createNetwork}.
 */
export class Network extends Routes {
  /** Pass it as the `seed` option to replay this network exactly. */
  readonly seed: number
  /** A number from 0 up to 1, from the seed: use it in place of `Math.random`. */
  readonly random: () => number
  /** @internal What the next hosts are made of. */
  makeParts: (clock: Clock) => Parts = defaultParts
  readonly #hosts: Host[] = []

  /** @internal */
  constructor({ seed = uint32(Math.random), docId = 'doc' }: NetworkOptions) {
    if (typeof seed !== 'number' || seed !== seed >>> 0) {
      throw new SyncError(
        'invalid-argument',
        `seed must be a whole number from 0 to 2³² - 1; got ${describe(seed)}`,
      )
    }
    super(new Engine(seed, docId), () => true)
    this.seed = seed
    // A stream of its own, so that a scenario's choices do not depend on how many frames were sent.
    this.random = seededRandom(~seed)
  }

  /** The virtual time since the network was made. */
  get nowMs(): number {
    return this.engine.clock.now()
  }

  /** Adds a peer that holds the document open. The options are those of `createContext`. */
  peer(name: string, options: ContextOptions = {}): Peer {
    return this.#add(Peer, name, options)
  }

  /** Adds a context that only handles connections. The options are those of `createContext`. */
  server(name = 'server', options: ContextOptions = {}): Host {
    return this.#add(Host, name, options, SERVING)
  }

  /** Adds a server that keeps nothing and asks its peers instead, as one in the mode `'relay'` does. */
  relay(name = 'relay', { limits }: Pick<ContextOptions, 'limits'> = {}): Host {
    const relay = this.#add(
      Host,
      name,
      { limits },
      { ...SERVING, createContent: (host) => new RelayContent(host) },
    )
    relay.isRelay = true
    return relay
  }

  /** Connects two hosts. Of two servers, the first dials the second. */
  link(a: Host, b: Host, options: LinkOptions = {}): Link {
    return new Link(this.engine, a, b, options)
  }

  /** Connects any number of hosts by a medium on which each hears all the others. */
  broadcast(members: readonly Host[] = [], options: MediumOptions = {}): Broadcast {
    return new Broadcast(this.engine, members, options)
  }

  /** Joins servers that were given one `storage` into a cluster, and gives the medium between them. */
  cluster(servers: readonly Host[], options: MediumOptions = {}): Broadcast {
    this.checkHosts(servers)
    const storage = servers[0]?.ctx.options.storage
    if (
      !storage ||
      servers.some((server) => server instanceof Peer || server.ctx.options.storage !== storage)
    ) {
      throw new SyncError('invalid-argument', 'A cluster takes servers that all have the same storage')
    }
    const medium = this.broadcast([], options)
    for (const server of servers) medium.joinCluster(server)
    return medium
  }

  /** Cuts every route between different groups, until `heal`. The hosts not named are one more group. */
  partition(...groups: (Host | readonly Host[])[]): this {
    const lists: Endpoint[][] = groups.map((group) => [group].flat())
    this.checkHosts(groups.flat())
    const groupOf = (host: Endpoint): number => lists.findIndex((list) => list.includes(host))
    this.engine.change(({ from, to }) => groupOf(from) !== groupOf(to), { isCut: true })
    return this
  }

  /** One of the items, chosen by the seed. */
  pick<T>(items: readonly T[]): T {
    if (!items.length) throw new SyncError('invalid-argument', 'pick needs at least one item')
    return items[Math.floor(this.random() * items.length)] as T
  }

  /** Lets this much virtual time pass. */
  async advance(ms: number): Promise<void> {
    if (ms === Infinity) throw new SyncError('invalid-argument', 'ms must be finite; use settle()')
    await this.engine.advance(atLeast(0, 'ms', ms))
  }

  /**
   * Runs until the network is quiet: only heartbeats for four time-outs, two minutes by default, so
   * every retry and reconnect has had its turn. While a route is held, it runs only until the other
   * frames in flight have arrived. Rejects if quiet never comes.
   */
  async settle(): Promise<void> {
    await this.engine.settle()
  }

  /** Runs until a promise settles, such as `connection.flush()`. Rejects if quiet comes first. */
  until<T>(promise: Promise<T>): Promise<T>
  /** Runs until a condition holds. Rejects if quiet comes first. */
  until(condition: () => boolean): Promise<void>
  async until(goal: Promise<unknown> | (() => boolean)): Promise<unknown> {
    const giveUp = (): never => {
      const problem =
        'The network went quiet before what until() waits for; is a route held, cut or dropping?'
      throw this.engine.error('timeout', problem)
    }
    if (typeof goal !== 'function') return this.engine.wait(Promise.resolve(goal), giveUp)
    return (await this.engine.settle(goal)) ? undefined : giveUp()
  }

  /**
   * Settles, then checks that the hosts agree on each document that they have and on its presence, and
   * that no edit is pending between them. Rejects with the differences. By default it compares all open hosts.
   */
  async assertConverged(...hosts: Host[]): Promise<void> {
    this.checkHosts(hosts)
    await this.settle()
    const compared = hosts.length ? hosts : this.#hosts.filter(({ isClosed }) => !isClosed)
    const lines = await findDivergence(this.engine, compared, this.#hosts)
    if (!lines.length) return
    const more = lines.splice(MAX_REPORT_LINES).length
    if (more) lines.push(`and ${more} more`)
    for (const { name, errors } of compared) {
      const last = errors.at(-1)
      if (last) lines.push(`the last error at ${name} was ${last.code}: ${last.message}`)
    }
    throw this.engine.error('document-conflict', ['The hosts have not converged:', ...lines].join('\n- '))
  }

  /** Closes every host. Their documents can still be read. */
  async close(): Promise<void> {
    const failures: unknown[] = []
    for (const host of this.#hosts) await host.close().catch((error: unknown) => failures.push(error))
    if (failures.length) throw failures[0]
  }

  #add<H extends Host>(
    Kind: new (...parts: ConstructorParameters<typeof Host>) => H,
    name: string,
    options: ContextOptions,
    parts?: Parts,
  ): H {
    if (typeof name !== 'string' || this.#hosts.some((host) => host.name === name)) {
      throw new SyncError(
        'invalid-argument',
        `Each host needs a name of its own; got ${JSON.stringify(name)}`,
      )
    }
    const host = new Kind(this.engine, name, options, { ...this.makeParts(this.engine.clock), ...parts })
    this.#hosts.push(host)
    return host
  }
}

/** Creates a simulated network. {@link simulate} also closes it, and adds its seed to any failure. */
export function createNetwork(options: NetworkOptions = {}): Network {
  return new Network(options)
}
