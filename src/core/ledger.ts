import { SyncError } from '../base/errors.js'
import { deferred, type Deferred } from '../base/promises.js'
import type { Receipt, Verdict } from '../protocol/messages.js'
import type { Connection } from './connection.js'
import type { Room } from './room/room.js'

/** A point in a room's history: how many changes it had seen, and how many of them were local edits. */
export interface Position {
  version: number
  edits: number
}

/** What one peer has confirmed, and who waits for more. It outlives the links, so it spans reconnects. */
export class Ledger {
  readonly #connection: Connection
  readonly #room: Room
  /** By the version that they wait for. */
  readonly #waiters = new Map<number, Deferred<Receipt>>()
  #version = -1
  #edits = 0
  #receipt: Receipt = 'received'
  #refusedEdits = -1
  #ended: SyncError | undefined

  constructor(connection: Connection, room: Room) {
    this.#connection = connection
    this.#room = room
  }

  get pending(): number {
    return this.#room.edits - this.#edits
  }

  get isFlushing(): boolean {
    return this.#waiters.size > 0
  }

  /** Whether anyone cares for a receipt now. */
  get isWaiting(): boolean {
    return this.wants(this.#room)
  }

  /** Whether a receipt for this position would be news to anyone. */
  wants({ version, edits }: Position): boolean {
    return edits > Math.max(this.#edits, this.#refusedEdits) || (this.isFlushing && version > this.#version)
  }

  wait(): Promise<Receipt> {
    const version = this.#room.versionOwedTo(this.#connection)
    // All who wait for one version share a promise, so those who give up leave nothing to clear away.
    const waiter = this.#waiters.get(version) ?? deferred<Receipt>()
    if (this.#ended) waiter.reject(this.#ended)
    else if (version <= this.#version) waiter.resolve(this.#receipt)
    else this.#waiters.set(version, waiter)
    return waiter.promise
  }

  /** Records the peer's answer about everything up to a position. */
  settle({ version, edits }: Position, verdict: Verdict): void {
    this.#connection.onDelivered()
    if (verdict === 'refused') return this.#refuse(edits)
    if (version < this.#version) return
    const isProgress = edits > this.#edits
    this.#version = version
    this.#edits = Math.max(edits, this.#edits)
    this.#receipt = verdict
    this.#refusedEdits = -1
    for (const [wanted, waiter] of this.#waiters) {
      if (wanted > version) continue
      this.#waiters.delete(wanted)
      waiter.resolve(verdict)
    }
    if (isProgress) this.#connection.notify('pending', this.pending)
  }

  /** Stops counting the edits made so far as pending. */
  forgive(): void {
    this.#edits = this.#room.edits
  }

  end(reason: SyncError): void {
    this.#ended = reason
    this.#rejectAll(reason)
  }

  #refuse(edits: number): void {
    const error =
      this.#connection.access === 'read'
        ? new SyncError('read-only', 'The peer refused edits: this end may only read. Ask for write access')
        : new SyncError('refused', 'The peer refused edits; check what this client may do there')
    const isNews = edits > this.#refusedEdits
    this.#refusedEdits = edits
    this.#rejectAll(error)
    if (isNews && (this.pending || error.code === 'refused')) this.#connection.report(error)
  }

  #rejectAll(error: SyncError): void {
    for (const waiter of this.#waiters.values()) waiter.reject(error)
    this.#waiters.clear()
  }
}
