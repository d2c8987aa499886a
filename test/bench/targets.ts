import type { Results } from './results.js'
import { TIME, TYPING_CPU, WIRE } from './workloads/documents.js'
import { REDIS_BYTES, REDIS_MESSAGES } from './workloads/rooms.js'
import { EARLY_MEMORY, LATE_MEMORY } from './workloads/soak.js'
import { CPU, CPU_PER_DELIVERY, DELAY_P50, DELAY_P99, MEMORY } from './workloads/workload.js'

export interface Target {
  what: string
  value: number
  bound: 'at least' | 'at most'
  limit: number
}

/** What this project promises, for as much of it as was measured. */
export function targets(results: Results): Target[] {
  const lead = (workload: string, contender: string, heading: string, limit = 1): Target => ({
    what: `${workload}, ${contender}: times less ${heading.split(',')[0]}`,
    value: results.lead(workload, contender, heading),
    bound: 'at least',
    limit,
  })
  const atMost = (what: string, value: number, limit: number): Target => ({
    what,
    value,
    bound: 'at most',
    limit,
  })
  const delay = (workload: string) =>
    atMost(
      `${workload}, ysync: ${DELAY_P99}`,
      results.median(workload, 'ysync', DELAY_P99),
      Math.max(30, results.toBeat(workload, 'ysync', DELAY_P99) || 0),
    )
  const cost = (workload: string) => results.median(workload, 'ysync', CPU_PER_DELIVERY)
  const growth = (workload: string) =>
    atMost(
      `${workload}-x10, ysync: times the CPU per delivered edit`,
      cost(`${workload}-x10`) / cost(workload),
      1.5,
    )
  const soak = (heading: string) => results.median('soak', 'ysync-file', heading)

  return [
    lead('burst', 'ysync', CPU, 5),
    lead('crowd', 'ysync', CPU, 3.5),
    lead('rooms', 'ysync', CPU, 1.1),
    lead('join', 'ysync', CPU, 7),
    lead('idle', 'ysync', MEMORY, 5),
    lead('idle', 'ysync', TYPING_CPU),
    ...['crowd', 'rooms'].map(delay),
    ...['burst', 'crowd', 'rooms', 'join', 'idle'].map((workload) => lead(workload, 'ysync-hp', CPU)),
    ...['burst', 'crowd'].map((workload) => lead(workload, 'ysync-file', CPU)),
    ...['ysync', 'ysync-client'].flatMap((name) =>
      [TIME, WIRE].map((heading) => lead('client', name, heading)),
    ),
    ...['burst', 'crowd', 'rooms'].map(growth),
    atMost('soak, ysync-file: memory, 4th quarter over 2nd', soak(LATE_MEMORY) / soak(EARLY_MEMORY), 1.1),
    ...['cluster', 'cluster-long'].flatMap((workload) =>
      [DELAY_P50, REDIS_MESSAGES, REDIS_BYTES].map((heading) => lead(workload, 'ysync', heading)),
    ),
  ].filter(({ value }) => !Number.isNaN(value))
}
