import { randomUUID } from 'node:crypto'
import { Redis } from 'ioredis'
import pg from 'pg'
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest'
import { webSocketConnector } from 'ysync-connector'
import { postgresStorage } from 'ysync-connector/storage/postgres'
import { client, DOC } from './peers.js'
import { describeWithPostgres, startPostgres } from './postgres.js'
import { describeWithRedis, startRedis } from './redis.js'

export interface Services {
  redis: Awaited<ReturnType<typeof startRedis>>
  postgres: Awaited<ReturnType<typeof startPostgres>>
}

/** Like `describe`, with a real Redis and a real PostgreSQL that run for as long as its tests. */
export function describeWithServices(name: string, tests: (services: Services) => void) {
  describeWithRedis(name, () => {
    describeWithPostgres('on Redis and PostgreSQL', () => {
      const services = {} as Services
      beforeAll(async () => {
        services.redis = await startRedis()
        services.postgres = await startPostgres()
      })
      afterAll(() => Promise.all([services.redis?.stop(), services.postgres?.stop()]))
      tests(services)
    })
  })
}

export const freshName = () => `t${randomUUID().slice(0, 8)}_`

export const redisClient = ({ redis }: Services) => new Redis(redis.url, { lazyConnect: true })

/** A store on a pool of its own, as each server has. */
export function storeOf({ postgres }: Services, tablePrefix?: string) {
  const pool = new pg.Pool({ connectionString: postgres.url, max: 3 })
  onTestFinished(() => pool.end())
  return { pool, storage: postgresStorage(pool, { tablePrefix }) }
}

/** What a server that started now would load. */
export async function storedText(services: Services, docId: string, tablePrefix?: string) {
  const reader = client({ storage: storeOf(services, tablePrefix).storage }, docId)
  await reader.handle.whenLoaded()
  return reader.read()
}

/** A client of the server at `url`, once it is synced. */
export async function visitor(url: string, { docId = DOC, token = undefined as string | undefined } = {}) {
  const peer = client({}, docId)
  const connection = peer.connect(webSocketConnector(url), { token })
  const heard: string[] = []
  connection.on('stateless', (payload) => heard.push(payload))
  await connection.whenSynced()
  return { ...peer, connection, heard }
}

/** Waits until all have one text of this length, and gives it. */
export async function converged(peers: { read(): string }[], length: number) {
  const texts = () => [...new Set(peers.map((peer) => peer.read()))]
  await expect.poll(() => texts().map((text) => text.length)).toEqual([length])
  return texts()[0]
}
