import { systemClock } from '../../../base/clock.js'
import { SyncError, toSyncError } from '../../../base/errors.js'
import { deferred, ignore } from '../../../base/promises.js'
import type { Transport, TransportFactory, TransportRequest } from '../../../channel/transport.js'

/** A transport that can outlive the attempt that it was dialled for. */
export interface Dialled {
  factory: TransportFactory
  transport: Transport
  hangUp: (reason?: unknown) => void
}

/**
 * Resolves with the first transport that any factory gives. Each has a head start on the next, unless it
 * fails sooner. It then goes on dialling, since on a slow network it may still be the only one that works.
 */
export function dialFirst(
  factories: readonly TransportFactory[],
  request: TransportRequest,
  headStartMs: number,
): Promise<Dialled> {
  const outcome = deferred<Dialled>()
  const waiting = [...factories]
  const dialling = new Set<AbortController>()
  const errors: SyncError[] = []
  let cancelHeadStart = ignore

  function stop(reason?: unknown): void {
    request.signal.removeEventListener('abort', onAbort)
    cancelHeadStart()
    for (const attempt of dialling) attempt.abort(reason)
    dialling.clear()
  }

  function onAbort(): void {
    stop(request.signal.reason)
    outcome.reject(request.signal.reason)
  }

  function dialNext(): void {
    cancelHeadStart()
    const factory = waiting.shift()
    if (factory) {
      cancelHeadStart = systemClock.after(headStartMs, dialNext)
      void dial(factory)
    } else if (!dialling.size) {
      stop()
      outcome.reject(allFailed(errors))
    }
  }

  async function dial(factory: TransportFactory): Promise<void> {
    const attempt = new AbortController()
    dialling.add(attempt)
    try {
      const transport = await factory({ ...request, signal: attempt.signal })
      const { localSender, remoteReceiver } = transport
      const hangUp = (reason?: unknown): void => {
        localSender.close(reason)
        remoteReceiver.close(reason)
        attempt.abort(reason)
      }
      if (dialling.delete(attempt)) {
        stop()
        outcome.resolve({ factory, transport, hangUp })
      } else hangUp()
    } catch (thrown) {
      attempt.abort(thrown)
      errors.push(toSyncError(thrown, 'transport-failed', 'The transport failed'))
      if (dialling.delete(attempt)) dialNext()
    }
  }

  request.signal.addEventListener('abort', onAbort)
  if (request.signal.aborted) onAbort()
  else dialNext()
  return outcome.promise
}

/** Final only if each is: a proxy that blocks WebSockets may answer just as a server that denies access. */
function allFailed(errors: SyncError[]): SyncError {
  const cause = errors.find(({ retryable }) => retryable) ?? errors.at(-1)
  const message = `No transport works: ${errors.map((error) => error.message).join('. ')}`
  return new SyncError(cause?.code ?? 'transport-failed', message, { retryable: cause?.retryable, cause })
}
