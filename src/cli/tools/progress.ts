import { setImmediate } from 'node:timers/promises'
import { count, warn } from '../output.js'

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
