/**
 * A transport on Redis pub/sub, to join several servers.
 *
 * @module ysync-connector/redis
 */
import { atLeast, SyncError } from '../base/errors.js'
import { deferred } from '../base/promises.js'
import { channel, type Receiver } from '../channel/channel.js'
import { MAX_UNREAD_BYTES, type Frame, type Transport, type TransportFactory } from '../channel/transport.js'
import { MAX_BATCH_BYTES, pack, unpack } from './redis/batch.js'
import type { RedisLike } from './redis/client.js'
import { failure, Hub, type Member } from './redis/hub.js'

export type { RedisLike }

/** Options of {@link redisConnector}. */
export interface RedisOptions {
  /** Starts the name of every channel. Only members with the same prefix meet. Default `'ysync'`. */
  prefix?: string | undefined
  /** How long Redis may leave a command unanswered before it counts as down. Default 10,000. */
  timeoutMs?: number | undefined
}

/** A timer that is set for longer fires at once. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1
/** Roughly the memory that a command in flight takes beyond its message. */
const COMMAND_BYTES = 1024

/**
 * Syncs any number of processes, over one Redis channel for each document. Members trust each other.
 *
 * `client` is an ioredis client, and gives the address and the credentials. The factory makes two
 * duplicates of it, which carry all documents and close with the last of them.
 */
export function redisConnector(client: RedisLike, options: RedisOptions = {}): TransportFactory {
  const { prefix = 'ysync' } = options
  const timeoutMs = Math.min(atLeast(1, 'timeoutMs', options.timeoutMs ?? 10_000), MAX_TIMEOUT_MS)
  checkClient(client)
  if (typeof prefix !== 'string') throw new SyncError('invalid-argument', 'prefix must be a string')
  let hub: Hub | undefined
  const factory: TransportFactory = ({ docId, signal }) => {
    signal.throwIfAborted()
    if (!hub?.isOpen) hub = new Hub(client, timeoutMs)
    // As JSON, so that no two pairs of prefix and document share a channel.
    return joinChannel(hub, `${prefix}:${JSON.stringify(docId)}`, signal)
  }
  return Object.assign(factory, { reconnect: true, subdocs: true })
}

function checkClient(client: (Partial<RedisLike> & { isCluster?: boolean }) | undefined): void {
  if (typeof client?.duplicate !== 'function' || typeof client.status !== 'string') {
    throw new SyncError('invalid-argument', 'redisConnector needs an ioredis client, such as new Redis(url)')
  }
  if (client.isCluster) {
    const remedy = 'pass new Redis(url) for one of its nodes, which all relay pub/sub'
    throw new SyncError('invalid-argument', `redisConnector takes no Redis Cluster client; ${remedy}`)
  }
}

async function joinChannel(hub: Hub, channelName: string, signal: AbortSignal): Promise<Transport> {
  const [localSender, localReceiver] = channel<Uint8Array>(100)
  // The subscriber is shared and cannot be paused, so what arrives unread has a bound in bytes.
  const [remoteSender, remoteReceiver] = channel<Frame>(Infinity, { maxBytes: MAX_UNREAD_BYTES })
  const joined = deferred()
  const fail = (thrown: unknown): void => {
    const error = failure(thrown)
    joined.reject(error)
    remoteSender.close(error)
    localReceiver.close(error)
    hub.leave(member)
  }
  const hear = (message: Uint8Array): void => {
    try {
      for (const frame of unpack(message)) remoteSender.trySend(frame)
    } catch (error) {
      fail(error)
    }
  }
  const member: Member = { channelName, hear, fail }

  // Once joined, an attempt that ends still has its last frames to send.
  const giveUp = (): void => fail(signal.reason)
  signal.addEventListener('abort', giveUp)
  hub.join(member).then(joined.resolve, fail)
  await joined.promise.finally(() => signal.removeEventListener('abort', giveUp))

  publishAll(localReceiver, (message) => hub.publish(channelName, message).catch(fail)).then(() => {
    remoteSender.close()
    hub.leave(member)
  }, fail)
  return { localSender, remoteReceiver, broadcast: true, maxFrameBytes: MAX_BATCH_BYTES }
}

/** Publishes without waiting for each reply, but never gets more than one full batch ahead of Redis. */
async function publishAll(
  receiver: Receiver<Uint8Array>,
  publish: (message: Buffer) => Promise<unknown>,
): Promise<void> {
  let lastReply: Promise<unknown> | undefined
  let bytesAhead = 0
  for (let frames; (frames = await receiver.receiveAll()).length;) {
    for (const message of pack(frames)) {
      lastReply = publish(message)
      bytesAhead += message.length + COMMAND_BYTES
      if (bytesAhead < MAX_BATCH_BYTES) continue
      await lastReply
      bytesAhead = 0
    }
  }
  await lastReply
}
