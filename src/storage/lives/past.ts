import * as Y from 'yjs'
import { SyncError, type Ending } from '../../base/errors.js'
import { after, type Awaitable } from '../../base/promises.js'
import { run } from '../../updates/pool/run.js'
import type { Past, Present, Peer } from '../contract.js'

export const endedBy = (code: Ending, docId: string): SyncError =>
  new SyncError(code, `${JSON.stringify(docId)} was ${code === 'document-reset' ? 'reset' : 'deleted'}`)

/** Knows a copy from an earlier life of a document by the Yjs clients that wrote in that life. */
export class EarlierLives implements Past {
  dropped = 0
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

  /** A client that the document holds again was imported on purpose. */
  #namesAny(clients: readonly number[], present: Present): boolean {
    const earlier = clients.filter((client) => this.#clients.has(client))
    const held = earlier.length ? Y.decodeStateVector(present.stateVector()) : undefined
    return earlier.some((client) => !held?.has(client))
  }
}
