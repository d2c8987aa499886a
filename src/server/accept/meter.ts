import { SyncError } from '../../base/errors.js'

/** Counts what a client sends until it has been granted a document. */
export class Meter {
  isCounting = true
  readonly #maxBytes: number
  readonly #onOverflow: (error: SyncError) => void
  #bytes = 0

  constructor(maxBytes: number, onOverflow: (error: SyncError) => void) {
    this.#maxBytes = maxBytes
    this.#onOverflow = onOverflow
  }

  /** Returns the error if these bytes are the first too many. */
  count(bytes: number): SyncError | undefined {
    if (!this.isCounting || (this.#bytes += bytes) <= this.#maxBytes) return undefined
    this.isCounting = false
    // Retryable: a client that only edited too early will bring those edits in its next handshake.
    const error = new SyncError('buffer-overflow', `Over limits.maxUnauthorizedBytes (${this.#maxBytes})`)
    this.#onOverflow(error)
    return error
  }
}
