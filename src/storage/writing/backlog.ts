import { SyncError } from '../../base/errors.js'
import type { StorageStatus } from '../contract.js'

const MAX_NAMED = 20

/** One document's writes, as the backlog sees them. */
export interface PendingWrites {
  readonly docId: string
  readonly unsavedBytes: number
  readonly isFailing: boolean
  giveUp(error: SyncError): void
}

/** The writes that are not yet durable, over all documents of one storage object. */
export class Backlog {
  /** A document's queue is here only while it holds something. */
  readonly queues = new Set<PendingWrites>()
  private readonly listeners = new Set<(ms: number) => void>()

  status(): StorageStatus {
    const queues = [...this.queues]
    return {
      unsavedBytes: queues.reduce((sum, queue) => sum + queue.unsavedBytes, 0),
      unsaved: [...new Set(queues.map((queue) => queue.docId))],
      isFailing: queues.some((queue) => queue.isFailing),
    }
  }

  observe(listener: (ms: number) => void): () => void {
    this.listeners.add(listener)
    return () => void this.listeners.delete(listener)
  }

  onDurable(ms: number): void {
    for (const listener of this.listeners) listener(ms)
  }

  giveUp(): SyncError | undefined {
    const { unsaved } = this.status()
    if (unsaved.length === 0) return undefined
    const named = unsaved.slice(0, MAX_NAMED).map((docId) => JSON.stringify(docId))
    const others = unsaved.length > MAX_NAMED ? ` and ${unsaved.length - MAX_NAMED} more` : ''
    const error = new SyncError(
      'storage-failed',
      `The store did not finish in time, so edits to ${named.join(', ')}${others} are not saved. ` +
        'Clients that still have them send them again when they reconnect.',
    )
    for (const queue of this.queues) queue.giveUp(error)
    return error
  }
}
