import { systemClock } from '../../base/clock.js'
import { describe, SyncError } from '../../base/errors.js'

/** Always with a cause, so that a peer is shown the code and none of the message. */
export function hookFailed(name: string, thrown: unknown): SyncError {
  return new SyncError('callback-failed', `${name} failed: ${describe(thrown)}`, { cause: thrown ?? null })
}

/** Runs the user's code. Whatever it throws, and a wait that does not end, becomes `callback-failed`. */
export function callHook<T>(name: string, timeoutMs: number, hook: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const fail = (thrown: unknown): void => reject(hookFailed(name, thrown))
    const cancel = systemClock.after(
      timeoutMs,
      () => fail(`no answer in limits.timeoutMs (${timeoutMs})`),
      true,
    )
    void hook().then(resolve, fail).then(cancel)
  })
}
