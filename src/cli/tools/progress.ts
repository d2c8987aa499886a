// Going through a store's documents.
import { setImmediate } from 'node:timers/promises'
import { count, quote, refusal, warn } from '../output.js'
import { Tally } from './tally.js'

const EVERY_MS = 2000

/** Yields each document in turn. Every two seconds it says how far it is, so a short run says nothing. */
export async function* withProgress<T>(verb: string, documents: readonly T[]): AsyncGenerator<T> {
  let saidAt = performance.now()
  for (const [done, document] of documents.entries()) {
    if (performance.now() - saidAt >= EVERY_MS) {
      saidAt = performance.now()
      warn(`${verb}: ${done} of ${count(documents.length, 'document')}`)
    }
    // SQLite never waits, so without this a signal would go unheard until the end.
    await setImmediate()
    yield document
  }
}

/** Goes on past a document that `work` throws for. */
export async function forEach(
  verb: string,
  ids: string[],
  work: (docId: string, tally: Tally) => Promise<void>,
  tally = new Tally(),
): Promise<Tally> {
  for await (const docId of withProgress(verb, ids)) await work(docId, tally).catch(tally.fail)
  return tally
}

export const notStored = (docId: string): Error =>
  refusal(`No document ${quote(docId)} is stored. The list command prints the ids.`)

/** The ids that the user named, or else all. */
export function choose(stored: string[], chosen: string[]): string[] {
  const unknown = chosen.find((docId) => !stored.includes(docId))
  if (unknown !== undefined) throw notStored(unknown)
  return chosen.length > 0 ? [...new Set(chosen)] : stored
}
