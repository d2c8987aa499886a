// The workloads in which people type.
import { setTimeout } from 'node:timers/promises'
import type { Client } from '../client.js'
import { meterRedis } from '../redis-meter.js'
import type { Usage } from '../server.js'
import { inLanes, type Stage } from '../stage.js'
import { record, textOf } from '../trace.js'
import { ackDelaysMs, delaysMs, hasLastCursors, script, type, typist, type Editor } from '../typing.js'
import { upload } from './documents.js'
import { CPU, CPU_PER_DELIVERY, DELAY_P50, DELAY_P99, MEMORY, percentile, WRONG_TEXT } from './workload.js'
import type { Figures, Prepare } from './workload.js'

export const REDIS_MESSAGES = 'Redis messages per edit'
export const REDIS_BYTES = 'Redis bytes per edit'

interface Shape {
  rooms: number
  /** In each room, with the typists among them. */
  clients: number
  typists: number
  keystrokes?: number
  intervalMs?: number
  /** What the typists use, and how the result is read. By default, plain text. */
  editor?: Editor
  read?: typeof textOf
  /** How many rooms differ in what is typed. The rest repeat those, which keeps set-up and checking quick. */
  variants?: number
}

/** Returns a function that fills a stage's rooms, and that in turn one that has them type. */
export function cast(shape: Shape, base?: Uint8Array) {
  const { keystrokes = 30, intervalMs = 200, editor, read = textOf } = shape
  const variants = Array.from({ length: Math.min(shape.variants ?? Infinity, shape.rooms) }, (_, room) => {
    const seeds = Array.from({ length: shape.typists }, (_, nth) => room * shape.typists + nth)
    const scripts = seeds.map((seed) => script(seed, keystrokes, base, editor))
    const updates = scripts.flatMap((one) => one.updates)
    return { scripts, endText: read(base ? [base, ...updates] : updates) }
  })
  const plans = Array.from({ length: shape.rooms }, (_, room) => ({
    name: `room-${room}`,
    ...variants[room % variants.length],
  }))

  return async (stage: Stage) => {
    const { contender, clients } = stage
    // A room's first client brings its document.
    const owners: Client[] = []
    if (base) for (const { name } of plans) owners.push(await upload(stage, name, base))
    const everyone = await inLanes(shape.rooms * shape.clients, 50, async (index) => {
      const room = Math.floor(index / shape.clients)
      return base && index % shape.clients === 0
        ? owners[room]
        : clients.open(stage.url(index), plans[room].name)
    })
    const rooms = plans.map(({ scripts, endText }, room) => {
      const members = everyone.slice(room * shape.clients, (room + 1) * shape.clients)
      return { members, endText, typists: scripts.map((one, nth) => typist(members[nth], one)) }
    })
    const allTypists = rooms.flatMap(({ typists }) => typists)

    const findFault = () => {
      for (const { members, typists, endText } of rooms) {
        for (const [nth, member] of members.entries()) {
          const own = [...(base && nth === 0 ? [base] : []), ...(typists[nth]?.updates ?? [])]
          if (clients.textOf(member, own, read) !== endText) return WRONG_TEXT
          if (!hasLastCursors(member, typists)) return 'A reader ended with a stale cursor'
        }
      }
      const isAcked = (one) => contender.protocol !== 'hocuspocus' || ackDelaysMs(one).length === keystrokes
      return allTypists.every(isAcked) ? undefined : 'A keystroke was never acknowledged'
    }

    // Given the usage of the empty server, it reports memory too.
    return async (empty?: Usage): Promise<Figures> => {
      const before = await stage.settle()
      await type(allTypists, intervalMs)
      const after = await stage.settle(findFault)
      const cpuMs = after.cpuMs - before.cpuMs
      const delays = rooms.flatMap(({ members, typists }) => members.flatMap((one) => delaysMs(one, typists)))
      // With a store, an ack says that the edit is durable.
      const stored = contender.store ? allTypists.flatMap(ackDelaysMs) : []
      return {
        [CPU]: cpuMs,
        [CPU_PER_DELIVERY]: (cpuMs * 1000) / (allTypists.length * keystrokes * (shape.clients - 1)),
        [DELAY_P50]: percentile(delays, 50),
        [DELAY_P99]: percentile(delays, 99),
        ...(empty && { [MEMORY]: (after.rssBytes - empty.rssBytes) / 1e6 }),
        ...(stored.length && {
          'to stored p50, ms': percentile(stored, 50),
          'to stored p99, ms': percentile(stored, 99),
        }),
      }
    }
  }
}

export const typing =
  (shape: Shape): Prepare =>
  () => {
    const fill = cast(shape)
    return async (stage) => (await fill(stage))()
  }

/** Holds the connections through a whole round of heartbeats, then proves that each still works. */
export const connections: Prepare = () => {
  const shape = { rooms: 2500, clients: 4, typists: 1, keystrokes: 1, intervalMs: 15_000 }
  const count = shape.rooms * shape.clients
  const holdMs = 35_000
  const fill = cast(shape)
  return async (stage) => {
    const empty = await stage.settle()
    const typeOnce = await fill(stage)
    const full = await stage.settle()
    const readRedis = stage.redisUrl ? await meterRedis(stage) : undefined
    await setTimeout(holdMs)
    const held = await stage.usage()
    const redis = await readRedis?.()
    const { [DELAY_P99]: delayMs } = await typeOnce()
    return {
      'memory per connection, kB': (held.rssBytes - empty.rssBytes) / count / 1000,
      'CPU per handshake, µs': ((full.cpuMs - empty.cpuMs) * 1000) / count,
      'CPU while held, % of a core': ((held.cpuMs - full.cpuMs) * 100) / holdMs,
      [DELAY_P99]: delayMs,
      ...(redis && {
        'Redis messages a second': (redis.messages * 1000) / holdMs,
        'Redis CPU while held, % of a core': (redis.cpuMs * 100) / holdMs,
      }),
    }
  }
}

/** Each room has one client on each of three servers, so that every delivery crosses Redis. */
export const cluster =
  ({ rooms = 1, keystrokes = 30, isFinished = false }): Prepare =>
  ({ trace }) => {
    const fill = cast(
      { rooms, clients: 3, typists: 1, keystrokes },
      isFinished ? record(trace).state : undefined,
    )
    return async (stage) => {
      const typeAll = await fill(stage)
      await stage.settle()
      const readRedis = await meterRedis(stage)
      const figures = await typeAll()
      // Whatever a server says after the last edit belongs to the count.
      await setTimeout(2500)
      const { messages, bytes, cpuMs } = await readRedis()
      const edits = rooms * keystrokes
      return {
        ...figures,
        [REDIS_MESSAGES]: messages / edits,
        [REDIS_BYTES]: bytes / edits,
        'Redis CPU per edit, µs': (cpuMs * 1000) / edits,
      }
    }
  }
