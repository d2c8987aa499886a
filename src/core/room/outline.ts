import * as Y from 'yjs'
import { readTyping, writeTyping, type Id, type Typing } from '../../updates/typing.js'

export interface Admitted {
  /** How many updates were taken, from the first. */
  count: number
  /** What they hold, as one update of its own. */
  update: Uint8Array
}

/**
 * What is remembered of a document that sleeps as bytes: enough to prove that plain typing applies
 * cleanly, so that a keystroke does not have to rebuild the document.
 */
export class Outline {
  readonly #clocks: Map<number, number>
  /** A deletion moves no clock, so only this tells a repeat, which would circle a mesh for ever. */
  readonly #deletions = new Set<number>()

  constructor(stateVector: Uint8Array) {
    this.#clocks = Y.decodeStateVector(stateVector)
  }

  stateVector(): Uint8Array {
    return Y.encodeStateVector(this.#clocks)
  }

  /** Takes updates up to the first that needs the real document. */
  admit(updates: readonly Uint8Array[]): Admitted | undefined {
    const all: Typing = { spans: [], deletions: [] }
    let count = 0
    for (const update of updates) {
      const typing = readTyping(update)
      if (!typing || !this.#take(typing)) break
      for (const span of typing.spans) all.spans.push(span)
      for (const deletion of typing.deletions) all.deletions.push(deletion)
      count++
    }
    if (!count) return undefined
    // A copy, so that the journal does not pin the socket's whole read buffer.
    return { count, update: count > 1 ? writeTyping(all) : new Uint8Array(updates[0] as Uint8Array) }
  }

  /** One author's next text, beside known items, and deletions of known items can neither wait nor throw. */
  #take({ spans, deletions }: Typing): boolean {
    const author = spans[0]?.client ?? -1
    let next = this.#clocks.get(author) ?? 0
    const clockOf = (client: number): number => (client === author ? next : (this.#clocks.get(client) ?? 0))
    const isKnown = (id: Id | undefined): boolean => !id || id.clock < clockOf(id.client)

    for (const { client, clock, length, left, right } of spans) {
      if (!Number.isSafeInteger(client) || clock !== next || !length) return false
      if (!isKnown(left) || !isKnown(right)) return false
      next += length
    }
    if (!deletions.every(({ client, clock, length }) => length && clock + length <= clockOf(client)))
      return false

    const [first] = deletions
    // Two deletions that share a key only wake the document, which then knows exactly.
    const key = first && first.client + first.clock * 2 ** 32
    if (spans.length) this.#clocks.set(author, next)
    else if (key === undefined || this.#deletions.has(key)) return false
    if (key !== undefined) this.#deletions.add(key)
    return true
  }
}
