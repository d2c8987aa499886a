import * as Y from 'yjs'
import type { DecodedUpdate } from '../../updates/inspect.js'

const MAX_DELETED_RANGES = 8

/**
 * What is remembered of a document that sleeps as bytes: enough to prove that plain typing applies
 * cleanly, so that a keystroke does not have to rebuild the document.
 */
export class Outline {
  readonly #clocks: Map<number, number>
  /** A deletion moves no clock, so only this tells a repeat, which would circle a mesh for ever. */
  readonly #deletions = new Set<string>()

  constructor(stateVector: Uint8Array) {
    this.#clocks = Y.decodeStateVector(stateVector)
  }

  stateVector(): Uint8Array {
    return Y.encodeStateVector(this.#clocks)
  }

  /**
   * Takes an update if it is one author's next text, placed beside known items, and a few deletions of
   * known items. Such an update can neither wait nor throw. Anything else needs the real document.
   */
  admit({ structs, ds }: DecodedUpdate): boolean {
    const author = structs[0]?.id.client ?? -1
    let next = this.#clocks.get(author) ?? 0
    const clockOf = (client: number): number => (client === author ? next : (this.#clocks.get(client) ?? 0))
    const isKnown = (id: Y.ID | null): boolean => !id || id.clock < clockOf(id.client)

    for (const struct of structs) {
      if (!(struct instanceof Y.Item && struct.content instanceof Y.ContentString)) return false
      const { id, origin, rightOrigin, parent, parentSub } = struct
      if (id.client !== author || id.clock !== next || parent instanceof Y.ID || parentSub !== null)
        return false
      if (!isKnown(origin) || !isKnown(rightOrigin)) return false
      next += struct.length
    }

    const deletions: string[] = []
    for (const [client, ranges] of ds.clients) {
      for (const { clock, len } of ranges) {
        const key = `${client}:${clock}:${len}`
        if (clock + len > clockOf(client) || this.#deletions.has(key)) return false
        if (deletions.push(key) > MAX_DELETED_RANGES) return false
      }
    }

    if (structs.length) this.#clocks.set(author, next)
    for (const key of deletions) this.#deletions.add(key)
    return structs.length + deletions.length > 0
  }
}
