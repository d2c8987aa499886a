import type { Results } from './results.js'
import { targets } from './targets.js'
import { WORKLOADS } from './workloads/index.js'

export const format = (value: number) =>
  value.toLocaleString(
    'en-US',
    Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 },
  )

function table([headings, ...rows]: string[][]): string {
  const widths = headings.map((heading, column) =>
    Math.max(heading.length, ...rows.map((row) => row[column].length)),
  )
  const line = (cells: string[]) =>
    `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`
  return [headings, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n')
}

/** Medians, each with its lead over the better rival in brackets. */
export function workloadReport(results: Results, workload: string): string {
  const measured = results.rounds[workload] ?? {}
  const headings = [...new Set(Object.values(measured).flat().flatMap(Object.keys))]
  const cell = (contender: string, heading: string) => {
    const median = results.median(workload, contender, heading)
    const lead = results.lead(workload, contender, heading)
    return Number.isNaN(median) ? '' : format(median) + (Number.isNaN(lead) ? '' : ` (${format(lead)}x)`)
  }
  const rows = Object.keys(measured).map((name) => [name, ...headings.map((heading) => cell(name, heading))])
  return `## ${workload}\n\n${WORKLOADS[workload].about}.\n\n${table([['server', ...headings], ...rows])}\n`
}

export function targetReport(results: Results): string {
  const rows = targets(results).map(({ what, value, bound, limit }) => {
    const isMet = bound === 'at least' ? value >= limit : value <= limit
    return [what, format(value), `${bound} ${format(limit)}`, isMet ? 'met' : 'MISSED']
  })
  return rows.length ? `## Targets\n\n${table([['what', 'measured', 'target', 'verdict'], ...rows])}\n` : ''
}
