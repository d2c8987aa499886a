import { CONTENDERS } from './contenders.js'
import { percentile, type Figures } from './workloads/workload.js'

/** The figures of every round, by workload and contender. What was not measured reads as NaN. */
export class Results {
  readonly rounds: Record<string, Record<string, Figures[]>> = {}

  add(workload: string, contender: string, figures: Figures): void {
    ;((this.rounds[workload] ??= {})[contender] ??= []).push(figures)
  }

  median(workload: string, contender: string, heading: string): number {
    const rounds = this.rounds[workload]?.[contender] ?? []
    return percentile(
      rounds.map((figures) => figures[heading] ?? NaN),
      50,
    )
  }

  /** The figure of the better of a contender's rivals. */
  toBeat(workload: string, contender: string, heading: string): number {
    const { rivals = [] } = CONTENDERS[contender]
    const figures = rivals.map((rival) => this.median(workload, rival, heading)).filter(Number.isFinite)
    return figures.length ? Math.min(...figures) : NaN
  }

  /** How many times less than its better rival a contender needs. */
  lead(workload: string, contender: string, heading: string): number {
    return this.toBeat(workload, contender, heading) / this.median(workload, contender, heading)
  }
}
