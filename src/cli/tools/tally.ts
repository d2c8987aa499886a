import { count, warn } from '../output.js'

/** What a command has done so far. */
export class Tally {
  documents = 0
  versions = 0
  /** Deleted documents, of which a store has only the record that keeps old clients out. */
  deletions = 0
  failures = 0

  /** Reports a failure, and lets the command go on. */
  readonly fail = (problem: unknown): void => {
    this.failures++
    warn(problem)
  }

  /** As in "2 documents and 5 versions". */
  get done(): string {
    const counts = [count(this.documents, 'document')]
    if (this.versions > 0) counts.push(count(this.versions, 'version'))
    if (this.deletions > 0) counts.push(count(this.deletions, 'remembered deletion'))
    return new Intl.ListFormat('en-GB').format(counts)
  }

  /** The end of a sentence. */
  get failed(): string {
    return this.failures > 0 ? `; ${this.failures} failed` : ''
  }
}
