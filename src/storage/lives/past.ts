import * as Y from 'yjs'
import { SyncError, type Ending } from '../../base/errors.js'
import { after, type Awaitable } from '../../base/promises.js'
import { isSnapshot, type EncodedUpdate } from '../../updates/encoded.js'
import { run } from '../../updates/pool/run.js'
import type { Past, Present, Peer } from '../contract.js'

export const endedBy = (code: Ending, docId: string): SyncError =>
  new SyncError(code, `${JSON.stringify(docId)} was ${code === 'document-reset' ? 'reset' : 'deleted'}`)

/** Knows a copy from an earlier life of a document by the Yjs clients that wrote in that life. */
export class EarlierLives implements Past {
  dropped = 0
  generation = 0
  readonly #docId: string
  readonly #clients = new Set<number>()
  #code: Ending = 'document-deleted'

  constructor(docId: string) {
    this.#docId = docId
  }

  get isEmpty(): boolean {
    return !this.#clients.size
  }

  /** All earlier lives are told of the latest ending, so that none starts a deleted document afresh. */
  add(code: Ending, clients: Iterable<number>): void {
    this.#code = code
    for (const client of clients) this.#clients.add(client)
  }

  checkStateVector(stateVector: Uint8Array, present: Present): void {
    if (this.isEmpty || !this.#namesAny([...Y.decodeStateVector(stateVector).keys()], present)) return
    throw endedBy(this.#code, this.#docId)
  }

  screen(updates: readonly Uint8Array[], from: Peer, present: Present): Awaitable<readonly Uint8Array[]> {
    if (this.isEmpty || !(from.isPaced || from.isBroadcast)) return updates
    const encoded = updates.map((bytes) => ({ bytes }))
    return after(run('clientsIn', encoded), (clients) => {
      if (!this.#namesAny(clients, present)) return updates
      if (!from.isBroadcast) throw endedBy(this.#code, this.#docId)
      this.dropped++
      return []
    })
  }

  /** Whether stored updates name an earlier life: an import, or a write that its server has yet to take back. */
  async isNamedBy(updates: readonly EncodedUpdate[], present: Present): Promise<boolean> {
    const loose = this.isEmpty ? [] : updates.filter((update) => !isSnapshot(update))
    return loose.length > 0 && this.#namesAny(await run('clientsIn', loose), present)
  }

  /** A whole document, less what waits for an earlier life. A client that was handed that would be refused. */
  async withoutStrays(all: EncodedUpdate[], present: Present): Promise<EncodedUpdate[]> {
    if (!(await this.isNamedBy(all, present))) return all
    const { snapshot, waiting, faults } = await run('fold', all, false, false)
    return !faults.length && (await this.isNamedBy([{ bytes: waiting }], present)) ? [snapshot] : all
  }

  /** A client that the document holds again was imported on purpose. */
  #namesAny(clients: readonly number[], present: Present): boolean {
    const earlier = clients.filter((client) => this.#clients.has(client))
    const held = earlier.length ? Y.decodeStateVector(present.stateVector()) : undefined
    return earlier.some((client) => !held?.has(client))
  }
}
