import { Redis } from 'ioredis'
import type { Stage } from './stage.js'

/** Starts to count, by Redis's own statistics. Bytes are those into and out of it, with its framing. */
export async function meterRedis(stage: Stage) {
  const redis = new Redis(stage.redisUrl)
  stage.own({ stop: () => redis.disconnect() })
  const read = async () => {
    const info = await redis.info('everything')
    const sum = (pattern: RegExp) =>
      [...info.matchAll(pattern)].reduce((total, [, n]) => total + Number(n), 0)
    return {
      messages: sum(/^cmdstat_publish:calls=(\d+)/gm),
      bytes: sum(/^total_net_(?:in|out)put_bytes:(\d+)/gm),
      cpuMs: sum(/^used_cpu_(?:sys|user):([\d.]+)/gm) * 1000,
      infoBytes: info.length,
    }
  }
  const start = await read()
  return async () => {
    const now = await read()
    return {
      messages: now.messages - start.messages,
      bytes: now.bytes - start.bytes - start.infoBytes,
      cpuMs: now.cpuMs - start.cpuMs,
    }
  }
}
