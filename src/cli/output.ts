import { describe, SyncError } from '../base/errors.js'

const secrets = new Set<string>()

/** Keeps a password out of every later error line, whichever library wrote the message. */
export function conceal(secret: string): void {
  if (secret) secrets.add(secret)
}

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
  const line = withoutSecrets(explain(problem)).replace(/\s*\p{Cc}[\s\p{Cc}]*/gu, ' ')
  process.stderr.write(`${line}\n`)
}

/** A failure to reach a name with several addresses has an empty message, and its causes inside. */
export function explain(thrown: unknown): string {
  const causes = thrown instanceof AggregateError && !thrown.message ? thrown.errors : [thrown]
  return causes.map(describe).join(', ')
}

function withoutSecrets(text: string): string {
  // The patterns catch a URL that was typed in the wrong place, and so was never parsed as one.
  // Taken for a path, it has lost one of its two slashes.
  const masked = text
    .replace(/(\w\w:[\\/]+[^\s:/"]*:)[^"]*@/g, '$1***@')
    .replace(/(password=)[^&"\s]+/gi, '$1***')
  const longestFirst = [...secrets].sort((a, b) => b.length - a.length)
  return longestFirst.reduce((rest, secret) => rest.replaceAll(secret, '***'), masked)
}
