import { describe, SyncError } from '../../base/errors.js'
import { deferred, ignore, type Deferred } from '../../base/promises.js'
import type { RedisLike } from './client.js'

const MIN_RETRY_MS = 50
const MAX_RETRY_MS = 1000

/** One transport's interest in one channel. */
export interface Member {
  readonly channelName: string
  hear(message: Uint8Array): void
  /** Redis went away, or refused us. */
  fail(error: SyncError): void
}

/** The two Redis connections that all transports of a factory share. They close with the last member. */
export class Hub {
  isOpen = true
  readonly #publisher: RedisLike
  readonly #subscriber: RedisLike
  readonly #pings: ReturnType<typeof setInterval>
  readonly #channels = new Map<string, Set<Member>>()
  /** Members who wait for Redis to be up. They are let in the moment it is. */
  readonly #waiting = new Map<Member, Deferred<void>>()
  #canPublish = false

  constructor(client: RedisLike, timeoutMs: number) {
    this.#publisher = this.#connect(client, timeoutMs)
    this.#subscriber = this.#connect(client, timeoutMs)
    this.#subscriber.on('messageBuffer', (channelName: Buffer, message: Buffer) => {
      for (const member of this.#channels.get(channelName.toString()) ?? []) member.hear(message)
    })
    // A connection that only listens would never notice a Redis that has fallen silent.
    this.#pings = setInterval(() => {
      for (const connection of [this.#publisher, this.#subscriber]) connection.ping().catch(ignore)
      void this.#checkRole()
    }, timeoutMs / 2).unref()
  }

  /** Resolves once Redis has confirmed the subscription. Each call needs a `leave`, even if it rejects. */
  join(member: Member): Promise<void> {
    const joined = deferred()
    this.#waiting.set(member, joined)
    this.#admit()
    return joined.promise
  }

  leave(member: Member): void {
    const { channelName } = member
    const members = this.#channels.get(channelName)
    this.#waiting.delete(member)
    if (members?.delete(member) && !members.size) {
      this.#channels.delete(channelName)
      this.#subscriber.unsubscribe(channelName).catch(ignore)
    }
    if (this.isOpen && !this.#channels.size && !this.#waiting.size) this.#close()
  }

  publish(channelName: string, message: Buffer): Promise<unknown> {
    return this.#publisher.publish(channelName, message)
  }

  #connect(client: RedisLike, timeoutMs: number): RedisLike {
    const connection = client.duplicate({
      lazyConnect: false,
      // Channels belong to no database, and choosing one takes a right that the user may lack.
      db: 0,
      socketTimeout: timeoutMs,
      retryStrategy: (attempts: number) => Math.min(MIN_RETRY_MS * attempts, MAX_RETRY_MS),
      // After an outage the core repairs what was missed, so nothing is kept to be sent late.
      enableOfflineQueue: false,
      autoResubscribe: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
    })
    let cause = ''
    connection.on('ready', () => {
      cause = ''
      if (connection === this.#publisher) void this.#checkRole()
      else this.#admit()
    })
    connection.on('close', () => {
      if (connection === this.#publisher) this.#canPublish = false
      const error = new SyncError(
        'disconnected',
        `The connection to Redis closed${cause}; it is being retried`,
      )
      for (const member of this.#members()) member.fail(error)
    })
    connection.on('error', (error: Error) => {
      cause = ` (${describe(error)})`
      // An unreachable Redis is worth waiting for. One that answers with a refusal needs a person.
      if (error.name === 'ReplyError') for (const member of this.#waiting.keys()) member.fail(failure(error))
    })
    return connection
  }

  #members(): Member[] {
    return [...this.#channels.values()].flatMap((set) => [...set])
  }

  /**
   * After a failover the old primary keeps its connections and still takes messages, but passes none to
   * the new one. Failing every member closes this hub, and the next one dials the address afresh.
   */
  async #checkRole(): Promise<void> {
    // A user who may not ask gets the benefit of the doubt.
    const info = String(await this.#publisher.info?.().catch(ignore))
    // In a Redis Cluster, replicas do pass messages on.
    const isReplica = /^role:(slave|replica)/m.test(info) && !/^cluster_enabled:1/m.test(info)
    this.#canPublish = !isReplica && this.#publisher.status === 'ready'
    this.#admit()
    if (!isReplica) return
    const problem =
      'This Redis is a replica, whose messages reach no other node; use an address that leads to the primary'
    const error = new SyncError('transport-failed', problem)
    for (const member of [...this.#members(), ...this.#waiting.keys()]) member.fail(error)
  }

  #admit(): void {
    if (!this.#canPublish || this.#subscriber.status !== 'ready') return
    for (const [member, joined] of this.#waiting) {
      const { channelName } = member
      this.#channels.set(channelName, (this.#channels.get(channelName) ?? new Set()).add(member))
      this.#subscriber.subscribe(channelName).then(() => joined.resolve(), joined.reject)
    }
    this.#waiting.clear()
  }

  #close(): void {
    this.isOpen = false
    clearInterval(this.#pings)
    this.#publisher.disconnect()
    this.#subscriber.disconnect()
  }
}

/** Leaves out the cause, on which ioredis records the failed command's arguments: a password, or content. */
export function failure(thrown: unknown): SyncError {
  if (thrown instanceof SyncError) return thrown
  const remedy = 'check that it is up, and that this user may publish and subscribe'
  return new SyncError('transport-failed', `Redis failed (${describe(thrown)}); ${remedy}`)
}
