import { once } from 'node:events'
import type * as ioredis from 'ioredis'
import { ignore } from '../../base/promises.js'
import type { TransportFactory } from '../../channel/transport.js'
import { redisConnector } from '../../transports/redis.js'
import { loadOptional } from '../optional.js'
import { explain, refusal, warn } from '../output.js'
import type { Service } from '../values.js'

const PROBE_TIMEOUT_MS = 3000

/**
 * A Redis that refuses this client stops the start, since waiting will not mend that. One that is down
 * does not: the server works alone until it is back.
 */
export async function joinRedis({ url, where }: Service, prefix?: string): Promise<TransportFactory> {
  const { Redis } = (await loadOptional('ioredis@6', 'REDIS_URL')) as typeof ioredis
  const client = new Redis(withoutDatabase(url, prefix))
  try {
    await once(client, 'ready', { signal: AbortSignal.timeout(PROBE_TIMEOUT_MS) })
  } catch (error) {
    const { name } = error as Error
    const cause = name === 'AbortError' ? 'no answer' : explain(error).replace(/\.$/, '')
    if (name === 'ReplyError') throw refusal(`Redis at ${where} refuses: ${cause}. Check REDIS_URL.`)
    warn(`Cannot reach Redis at ${where}: ${cause}. This server works alone until it can; check REDIS_URL.`)
  } finally {
    // The connector makes its own connections from this one's settings.
    client.on('error', ignore).disconnect()
  }
  return redisConnector(client, { prefix })
}

/** Channels belong to no database, and selecting one takes a right that an ACL user may not have. */
function withoutDatabase(given: string, prefix: string | undefined): string {
  const url = new URL(given)
  const database = Number(url.searchParams.get('db') ?? url.pathname.slice(1))
  if (database > 0 && !prefix) {
    warn(
      `Database ${database} in REDIS_URL keeps no servers apart. If others use this Redis, set REDIS_PREFIX.`,
    )
  }
  url.pathname = ''
  url.searchParams.delete('db')
  return url.href
}
