import { equalFlat } from 'lib0/array'
import { DocContent } from '../content/doc-content.js'

/** A `Y.Doc` that many may ask for at once. All who ask the same before the next change share one diff. */
export class ServingDocContent extends DocContent {
  /** `own` is our state vector then. Each change makes another, even one that only deletes. */
  #last: { own: Uint8Array; theirs: Uint8Array; update: Uint8Array } | undefined

  override diff(stateVector: Uint8Array): Uint8Array {
    const own = this.stateVector()
    if (this.#last?.own !== own || !equalFlat(this.#last.theirs, stateVector)) {
      this.#last = { own, theirs: new Uint8Array(stateVector), update: super.diff(stateVector) }
    }
    return this.#last.update
  }

  override tick(): boolean {
    this.#last = undefined
    return super.tick()
  }
}
