import { offload as toPool } from '#pool'
import { ignore, type Awaitable } from '../../base/promises.js'
import { OverBudget, withBudget } from '../budget.js'
import { perform, type Input, type JobName, type Output } from './job.js'

/** A few milliseconds. Longer work would also leave garbage that makes the heap grow for good. */
const INLINE_STEPS = 4000

/** Does `work` at once if it is small. If it turns out not to be, calls `instead`. */
export function ifSmall<T, U>(work: () => T, instead: () => U): T | U {
  try {
    return withBudget(INLINE_STEPS, work)
  } catch (thrown) {
    if (thrown instanceof OverBudget) return instead()
    throw thrown
  }
}

const running = new Set<Promise<unknown>>()

/** Runs a job off this thread, where the platform has workers. */
export function offload<Name extends JobName>(name: Name, input: Input<Name>): Promise<Output<Name>> {
  const result = toPool(name, input)
  const done: Promise<unknown> = result.then(ignore, ignore).then(() => running.delete(done))
  running.add(done)
  return result
}

/** Waits for the running jobs, and says whether there were any. Simulated time has to stand still for them. */
export async function waitForJobs(): Promise<boolean> {
  return (await Promise.all(running)).length > 0
}

/** Runs a job: at once if it is small, and otherwise off this thread. */
export function run<Name extends JobName>(name: Name, ...input: Input<Name>): Awaitable<Output<Name>> {
  return ifSmall(
    () => perform(name, input),
    () => offload(name, input),
  )
}
