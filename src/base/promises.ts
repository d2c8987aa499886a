export interface Deferred<T> {
  promise: Promise<T>
  resolve: (value: T) => void
  reject: (reason: unknown) => void
}

export const ignore = (): void => undefined

/** The same promise, but one that a caller may ignore without causing an unhandled rejection. */
export function ignorable<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignore)
  return promise
}

export function deferred<T = void>(): Deferred<T> {
  let resolve!: Deferred<T>['resolve']
  let fail!: Deferred<T>['reject']
  const promise = new Promise<T>((onValue, onReason) => {
    resolve = onValue
    fail = onReason
  })
  const reject = (reason: unknown): void => {
    promise.catch(ignore)
    fail(reason)
  }
  return { promise, resolve, reject }
}

/** Like `promise`, but rejects with the signal's reason if that aborts first. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return ignorable(promise)
  const outcome = deferred<T>()
  const abort = (): void => outcome.reject(signal.reason)
  if (signal.aborted) abort()
  else signal.addEventListener('abort', abort, { once: true })
  void promise.then(outcome.resolve, outcome.reject).then(() => signal.removeEventListener('abort', abort))
  return outcome.promise
}
