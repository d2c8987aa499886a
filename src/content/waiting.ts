import { IdSet } from '../updates/bytes/id-set.js'
import type { Outline } from '../updates/bytes/outline.js'
import { readUpdate } from '../updates/bytes/read.js'
import { isBlank, noUpdate, type Update } from '../updates/bytes/struct.js'
import { writeUpdate } from '../updates/bytes/write.js'

/** The parts of updates that wait for others which have not arrived. */
export class Waiting {
  /** In the order of their arrival. */
  updates: Uint8Array[] = []
  #inserted = new IdSet()
  #deleted = new IdSet()
  /** The clients that are waited for, each with its clock when that was seen. */
  readonly #awaited = new Map<number, number>()

  /** Returns what was not waiting already, if anything. A repeat would circle a mesh for ever. */
  add({ structs, deletions }: Update, outline: Outline): Uint8Array | undefined {
    const fresh = {
      structs: structs.filter(
        ({ client, clock, length }) => this.#inserted.missing([client, clock, clock + length]).length,
      ),
      deletions: this.#deleted.missing(deletions),
    }
    if (isBlank(fresh)) return undefined
    const wait = (client: number | undefined): void => {
      if (client !== undefined && !this.#awaited.has(client))
        this.#awaited.set(client, outline.clockOf(client))
    }
    for (const struct of fresh.structs) wait(outline.missingFor(struct)?.client)
    for (let at = 0; at < fresh.deletions.length; at += 3) wait(fresh.deletions[at])
    this.#inserted.addAll(
      fresh.structs.flatMap(({ client, clock, length }) => [client, clock, clock + length]),
    )
    this.#deleted.addAll(fresh.deletions)
    const update = writeUpdate(fresh)
    this.updates.push(update)
    return update
  }

  /** Admits what need wait no longer, and returns it. */
  release(outline: Outline): Update {
    if (![...this.#awaited].some(([client, clock]) => outline.clockOf(client) > clock)) return noUpdate()
    const all = noUpdate()
    for (const update of this.updates.splice(0)) readUpdate(update, all)
    this.#inserted = new IdSet()
    this.#deleted = new IdSet()
    this.#awaited.clear()
    const { ready, waiting } = outline.admit(all)
    this.add(waiting, outline)
    return ready
  }
}
