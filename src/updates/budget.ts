// How long a job takes depends on how many items it meets, which only reading them tells. So a job
// starts on the serving thread, and stops there once it has met too many.

/** Thrown by work that has used up its budget. That work has changed nothing. */
export class OverBudget extends Error {}

let left = Infinity

/** Counts steps of about the cost of reading one item. */
export function spend(steps: number): void {
  if ((left -= steps) < 0) throw new OverBudget()
}

export function withBudget<T>(steps: number, work: () => T): T {
  const outer = left
  left = steps
  try {
    return work()
  } finally {
    left = outer
  }
}
