import { describe, SyncError } from '../base/errors.js'
import { log } from './log.js'

/** A fault in what the user asked for. The message names the remedy. */
export const refusal = (message: string): SyncError => new SyncError('invalid-argument', message)

export const quote = (text: string): string => JSON.stringify(text)

export const count = (n: number, noun: string): string => `${n} ${noun}${n === 1 ? '' : 's'}`

/** Prints a result. */
export function say(line: string): void {
  process.stdout.write(`${line}\n`)
}

/** Prints a message or a thrown value to standard error, on one line and without passwords. */
export function warn(problem: unknown): void {
  log('warn', explain(problem))
}

/** A failure to reach a name with several addresses has an empty message, and its causes inside. */
export function explain(thrown: unknown): string {
  const causes = thrown instanceof AggregateError && !thrown.message ? thrown.errors : [thrown]
  return causes.map(describe).join(', ')
}
