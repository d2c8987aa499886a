/** Every code, and whether trying again can help unless the error says otherwise. */
const RETRYABLE = {
  closed: false,
  disconnected: true,
  'shutting-down': true,
  'transport-failed': true,
  timeout: true,
  'buffer-overflow': true,
  'invalid-argument': false,
  'invalid-frame': false,
  'invalid-update': false,
  'limit-exceeded': false,
  unauthorized: false,
  'access-expired': true,
  'read-only': false,
  refused: false,
  'not-found': false,
  'document-changed': false,
  'document-conflict': false,
  'document-damaged': false,
  'document-deleted': false,
  'document-reset': false,
  'document-too-large': false,
  'callback-failed': true,
  'storage-failed': true,
  'storage-locked': true,
  'storage-torn': true,
  'storage-damaged': false,
  'storage-version': false,
} as const

/** The stable name of a kind of failure, listed under "Errors and limits". Later releases may add more. */
export type SyncErrorCode = keyof typeof RETRYABLE

/** The one error class of this library. Its message names the cause and the remedy. */
export class SyncError extends Error {
  /** Always `'SyncError'`. */
  override readonly name = 'SyncError'
  /** The kind of failure. Match on this, not on the message. */
  readonly code: SyncErrorCode
  /** Whether the same action may succeed later. A connection redials only if this is true. */
  readonly retryable: boolean
  /** @internal The transport made way for a better one, so the peer is still there. */
  declare readonly isHandover?: boolean

  /** A transport closes its channel with one of these to say whether a redial can help. */
  constructor(code: SyncErrorCode, message: string, options: { retryable?: boolean; cause?: unknown } = {}) {
    super(message, options)
    this.code = code
    this.retryable = options.retryable ?? RETRYABLE[code]
  }
}

export const isErrorCode = (code: string): code is SyncErrorCode =>
  typeof RETRYABLE[code as SyncErrorCode] === 'boolean'

/** How a life of a document ended. */
export type Ending = 'document-deleted' | 'document-reset'

export const isEnding = (code: string): code is Ending =>
  code === 'document-deleted' || code === 'document-reset'

/** Anything can be thrown, even a value that cannot be turned into a string. */
export function describe(thrown: unknown): string {
  try {
    const { message, errors, cause, code, name } = Object(thrown) as Record<string, unknown>
    // A full IndexedDB has only a name, and a refused connection in Node.js only the errors inside it.
    const text = [message, code, name].find((part) => part && typeof part === 'string')
    const inner = (errors as unknown[] | undefined)?.[0] ?? cause
    return inner && !message ? describe(inner) : String(text ?? thrown)
  } catch {
    return 'unknown error'
  }
}

/** Keeps a `SyncError` as it is, and wraps anything else under `code`. */
export function toSyncError(thrown: unknown, code: SyncErrorCode, what: string): SyncError {
  if (thrown instanceof SyncError) return thrown
  return new SyncError(code, `${what}: ${describe(thrown)}`, { cause: thrown })
}

/** Refuses a number that is not at least `least`, and returns any other. */
export function atLeast(least: number, name: string, value: number): number {
  if (typeof value === 'number' && value >= least) return value
  throw new SyncError(
    'invalid-argument',
    `${name} must be a number, ${least} or more; got ${describe(value)}`,
  )
}

/** A misspelt `storage` or `peerAccess` must not pass for an absent one. */
export function checkNames(kind: string, given: object, known: readonly string[]): void {
  const unknown = Object.keys(given).find((name) => !known.includes(name))
  if (unknown === undefined) return
  throw new SyncError(
    'invalid-argument',
    `No ${kind} is called ${JSON.stringify(unknown)}; use ${known.join(', ')}`,
  )
}
