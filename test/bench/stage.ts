import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import { Clients } from './client.js'
import type { Contender } from './contenders.js'
import { startServer, type Launch, type Server, type Usage } from './server.js'

const QUIET_MS = 150
/** A server that uses less than this in that time has finished its work. */
const QUIET_CPU_MS = 8
const SETTLE_TIMEOUT_MS = 120_000

/** One run: fresh servers, whatever they need, and their clients. */
export class Stage {
  readonly servers: Server[] = []
  readonly clients: Clients
  redisUrl = ''
  /** The file store's. */
  folder = ''
  /** What a server may use and still count as quiet, on top of the usual. */
  backgroundCpuMs = 0
  readonly #env: Record<string, string> = {}
  readonly #cleanups: (() => unknown)[] = []

  constructor(
    readonly contender: Contender,
    readonly launch: Launch,
  ) {
    this.clients = new Clients(contender.protocol)
  }

  /** Several servers are joined through Redis. */
  async start(serverCount: number): Promise<void> {
    const env = Object.assign(this.#env, this.contender.env)
    if (this.contender.store === 'file') {
      this.folder = env.YPERSISTENCE = mkdtempSync(join(tmpdir(), 'ysync-bench-'))
      this.#cleanups.push(() => rmSync(this.folder, { recursive: true, force: true }))
    }
    if (this.contender.store === 'postgres') {
      const { startPostgres } = await import('../support/postgres.js')
      env.YPERSISTENCE = this.own(await startPostgres()).url
    }
    if (serverCount > 1) {
      const { startRedis } = await import('../support/redis.js')
      env.REDIS_URL = this.redisUrl = this.own(await startRedis()).url
    }
    await this.#startServers(serverCount)
  }

  /** Replaces the servers with fresh processes on the same store. */
  async restart(whileDown: () => unknown = () => {}): Promise<void> {
    this.clients.close()
    const stopped = this.servers.splice(0)
    for (const server of stopped) await server.shutDown()
    await whileDown()
    await this.#startServers(stopped.length)
  }

  async #startServers(count: number): Promise<void> {
    while (this.servers.length < count) {
      this.servers.push(this.own(await startServer(this.contender, this.launch, this.#env)))
    }
  }

  /** Stops it with the stage. */
  own<T extends { stop(): unknown }>(resource: T): T {
    this.#cleanups.push(() => resource.stop())
    return resource
  }

  /** The address for a room's nth client: they take the servers in turn. */
  url(nth = 0): string {
    return this.servers[nth % this.servers.length].url
  }

  /** The sum for all servers. */
  async usage(): Promise<Usage> {
    const all = await Promise.all(this.servers.map((server) => server.usage()))
    return all.reduce((a, b) => ({ cpuMs: a.cpuMs + b.cpuMs, rssBytes: a.rssBytes + b.rssBytes }))
  }

  /** Waits until servers and sockets are quiet and `findFault` finds nothing, and gives the usage then. */
  async settle(findFault: () => string | undefined = () => undefined): Promise<Usage> {
    const deadline = performance.now() + SETTLE_TIMEOUT_MS
    let fault: string | undefined = 'The server never came to rest'
    let checkedAt = -1
    while (performance.now() < deadline) {
      const { frameCount } = this.clients
      const before = await this.usage()
      await setTimeout(QUIET_MS)
      const after = await this.usage()
      this.clients.throwIfDropped()
      const isBusy = after.cpuMs - before.cpuMs > QUIET_CPU_MS * this.servers.length + this.backgroundCpuMs
      if (isBusy || frameCount !== this.clients.frameCount || frameCount === checkedAt) continue
      checkedAt = frameCount
      if (!(fault = findFault())) return after
    }
    throw new Error(fault)
  }

  /** The servers' CPU time for `work`, and for all that follows from it. */
  async cpuMsOf(work: () => unknown, findFault?: () => string | undefined): Promise<number> {
    const before = await this.settle()
    await work()
    return (await this.settle(findFault)).cpuMs - before.cpuMs
  }

  async stop(): Promise<void> {
    // Servers first, so that a profile does not show thousands of clients leaving.
    for (const cleanup of this.#cleanups.splice(0).reverse()) await cleanup()
    this.clients.close()
  }
}

/** Makes `count` things, a few at a time, so that no listen queue overflows. */
export async function inLanes<T>(count: number, lanes: number, make: (index: number) => Promise<T>) {
  const made: T[] = []
  let next = 0
  const lane = async () => {
    for (let index; (index = next++) < count;) made[index] = await make(index)
  }
  await Promise.all(Array.from({ length: lanes }, lane))
  return made
}
