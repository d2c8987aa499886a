import * as jobs from '../jobs.js'

type Jobs = typeof jobs
export type JobName = Exclude<keyof Jobs, 'readAll' | 'flawIn'>
export type Input<Name extends JobName> = Parameters<Jobs[Name]>
export type Output<Name extends JobName> = ReturnType<Jobs[Name]>

export function perform<Name extends JobName>(name: Name, input: Input<Name>): Output<Name> {
  return (jobs[name] as (...input: unknown[]) => Output<Name>)(...input)
}
