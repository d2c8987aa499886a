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

/** A value that is usually at hand, and only sometimes has to be waited for. */
export type Awaitable<T> = T | Promise<T>

/** Like `Promise.then`, but with no wait if the value is at hand. */
export function after<T, U>(value: Awaitable<T>, next: (value: T) => Awaitable<U>): Awaitable<U> {
  return value instanceof Promise ? value.then(next) : next(value)
}

/** Takes a step for each item, waiting only for those steps that return a promise. */
export function inOrder<T>(items: readonly T[], step: (item: T) => unknown, from = 0): Awaitable<void> {
  for (let index = from; index < items.length; index++) {
    const result = step(items[index] as T)
    if (result instanceof Promise) return result.then(() => inOrder(items, step, index + 1))
  }
}
