import type { Results } from './results.js'
import { TIME, TYPING_CPU, WIRE } from './workloads/documents.js'
import { SHARE_OF_PAGE } from './workloads/editors.js'
import { LOAD_TIME, PEAK_MEMORY, UPLOAD_TIME, WORST_DELAY } from './workloads/large.js'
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
  const figure = (workload: string, contender: string, heading: string, limit: number) =>
    atMost(`${workload}, ${contender}: ${heading}`, results.median(workload, contender, heading), limit)
  const over = (workload: string, other: string, heading: string, limit: number) =>
    atMost(
      `${workload}, ysync-file: times the ${heading.split(',')[0]} of ${other}`,
      results.median(workload, 'ysync-file', heading) / results.median(other, 'ysync-file', heading),
      limit,
    )

  return [
    lead('rich', 'ysync', CPU, 1.3),
    lead('rich', 'ysync', MEMORY, 5),
    lead('board', 'ysync', CPU, 1.8),
    ...['rich', 'board'].map((workload) => figure(workload, 'ysync', DELAY_P99, 30)),
    lead('open', 'ysync-file', CPU, 8),
    lead('storm', 'ysync-file', CPU, 8),
    lead('storm', 'ysync-file', MEMORY, 5),
    over('storm-behind', 'storm', CPU, 3),
    lead('stall', 'ysync-file', WORST_DELAY, 12),
    figure('large', 'ysync-file', WORST_DELAY, 250),
    // Linear is 10. The allowance is the same as for the other workloads at ten times the size.
    ...[CPU, UPLOAD_TIME, LOAD_TIME, PEAK_MEMORY].map((heading) => over('large', 'large-tenth', heading, 15)),
    figure('first-sync', 'ysync', SHARE_OF_PAGE, 50),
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
