import { perform, type Input, type JobName, type Output } from './job.js'

/** Where there are no workers, a long job runs on this thread, once the work in hand is done. */
export function offload<Name extends JobName>(name: Name, input: Input<Name>): Promise<Output<Name>> {
  return Promise.resolve().then(() => perform(name, input))
}
