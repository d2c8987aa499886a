import { describe } from '../../base/errors.js'

/** A broken promise whose likely remedy is known. */
export class Fault extends Error {
  constructor(problem: unknown, remedy: string) {
    super(`${describe(problem)}. ${remedy}`, { cause: problem })
  }
}

/** For `catch`: adds a remedy to a failure that has none yet. */
export const suggest =
  (remedy: string) =>
  (problem: unknown): never => {
    throw problem instanceof Fault ? problem : new Fault(problem, remedy)
  }
