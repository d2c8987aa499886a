import { deferred, type Deferred } from '../base/promises.js'
import { SyncError, type SyncErrorCode } from '../base/errors.js'
import type { Confirming } from '../link/host.js'
import type { Access, Receipt, Refusal, Verdict } from '../protocol/messages.js'
import type { Position } from '../room/member.js'

export interface ConfirmationsHost {
  /** The peer has answered. `isProgress` if fewer edits are pending now. */
  onVerdict(isProgress: boolean): void
  /** Returns the error for those who wait. `isNews` unless the same edits were refused before. */
  onRefusal(refusal: Refusal, isNews: boolean): SyncError
}

/** What one peer has confirmed, and who waits for more. It outlives the links, so it spans reconnects. */
export class Confirmations implements Confirming {
  /** Where the room is now. */
  readonly #latest: Position
  readonly #host: ConfirmationsHost
  /** By the version that they wait for. */
  readonly #waiters = new Map<number, Deferred<Receipt>>()
  #version = -1
  #edits = 0
  #receipt: Receipt = 'received'
  #refusedEdits = -1
  #ended: SyncError | undefined

  constructor(latest: Position, host: ConfirmationsHost) {
    this.#latest = latest
    this.#host = host
  }

  get pending(): number {
    return this.#latest.edits - this.#edits
  }

  get isFlushing(): boolean {
    return this.#waiters.size > 0
  }

  wants({ version, edits } = this.#latest): boolean {
    return edits > Math.max(this.#edits, this.#refusedEdits) || (this.isFlushing && version > this.#version)
  }

  wait(version: number): Promise<Receipt> {
    // All who wait for one version share a promise, so those who give up leave nothing to clear away.
    const waiter = this.#waiters.get(version) ?? deferred<Receipt>()
    if (this.#ended) waiter.reject(this.#ended)
    else if (version <= this.#version) waiter.resolve(this.#receipt)
    else this.#waiters.set(version, waiter)
    return waiter.promise
  }

  settle({ version, edits }: Position, verdict: Verdict): void {
    const isRefusal = verdict === 'refused' || verdict === 'too-large'
    const isProgress = !isRefusal && version >= this.#version && edits > this.#edits
    if (isRefusal) {
      const isNews = edits > this.#refusedEdits
      const waiters = this.#takeWaiters(Infinity)
      this.#refusedEdits = edits
      const error = this.#host.onRefusal(verdict, isNews)
      for (const { reject } of waiters) reject(error)
    } else if (version >= this.#version) {
      this.#version = version
      this.#edits = Math.max(edits, this.#edits)
      this.#receipt = verdict
      this.#refusedEdits = -1
      for (const { resolve } of this.#takeWaiters(version)) resolve(verdict)
    }
    this.#host.onVerdict(isProgress)
  }

  skipPending(): void {
    this.#edits = this.#latest.edits
  }

  end(reason: SyncError): void {
    this.#ended = reason
    for (const { reject } of this.#takeWaiters(Infinity)) reject(reason)
  }

  #takeWaiters(version: number): Deferred<Receipt>[] {
    const taken = [...this.#waiters].filter(([wanted]) => wanted <= version)
    for (const [wanted] of taken) this.#waiters.delete(wanted)
    return taken.map(([, waiter]) => waiter)
  }
}

export function refusalError(refusal: Refusal, access: Access): SyncError {
  const error = (code: SyncErrorCode, why: string): SyncError =>
    new SyncError(code, `The peer refused edits: ${why}`)
  if (refusal === 'too-large')
    return error(
      'document-too-large',
      'they are over its limits.maxDocumentBytes; delete something or raise it',
    )
  return access === 'read'
    ? error('read-only', 'this end may only read; ask for write access')
    : error('refused', 'check its access rules')
}
