import { atLeast, SyncError } from '../../base/errors.js'
import { deferred } from '../../base/promises.js'
import { checkMade, isTransport, toFactory } from '../../channel/source.js'
import type { Transport, TransportFactory } from '../../channel/transport.js'
import { Acceptor, type IncomingDocument, type Limits } from './acceptor.js'
import type { Wire } from './wire.js'

export type { IncomingDocument }

/** Options of {@link acceptMultiplex}. Each limit is for one transport. */
export interface AcceptMultiplexOptions {
  /** How many documents may be open, waiting or loading at once. Default 1,000. */
  maxDocumentsPerSocket?: number | undefined
  /** How much may wait for documents that are neither taken nor refused yet. Default 1 MiB. */
  maxUnauthorizedBytes?: number | undefined
  /** How long a document may wait to be taken, and a transport stay without one. Default 30,000. */
  timeoutMs?: number | undefined
  /** @internal Told when one of these limits is met. */
  onLimit?: Limits['onLimit']
}

/** The accepting end of a shared transport. */
export interface AcceptedMultiplex {
  /** Ends every document, sends what they have queued, and closes the transport with the reason. */
  close(reason?: SyncError): void
  /** Resolves with the reason when the transport is over. */
  readonly closed: Promise<unknown>
}

export const DEFAULT_SOCKET_LIMITS = { maxDocumentsPerSocket: 1000, maxUnauthorizedBytes: 1024 * 1024 }

/**
 * Accepts the documents that {@link multiplex} or Hocuspocus providers send over one transport.
 * `onDocument` is told of each, and may take its time. If it throws or rejects, the document is refused.
 */
export function acceptMultiplex(
  source: Transport | TransportFactory,
  onDocument: (incoming: IncomingDocument) => unknown,
  options: AcceptMultiplexOptions = {},
): AcceptedMultiplex {
  const factory = toFactory(source, 'acceptMultiplex')
  if (typeof onDocument !== 'function') {
    const example = '({ docId, factory }) => handleConnector(ctx, docId, factory)'
    throw new SyncError('invalid-argument', `acceptMultiplex needs a function, such as ${example}`)
  }
  const limits = resolveLimits(options)
  const closed = deferred<unknown>()
  const attempt = new AbortController()
  let wire: Wire | undefined

  function accept(made: unknown): void {
    const opened = (wire = new Acceptor(checkMade(made), onDocument, limits).wire)
    void opened.closed.then(closed.resolve)
    // Closed while the factory was still at work.
    void closed.promise.then((reason) => opened.close(reason))
  }
  const made = factory({ docId: '', signal: attempt.signal })
  if (isTransport(made)) accept(made)
  else Promise.resolve(made).then(accept).catch(closed.resolve)
  void closed.promise
    .then((reason) => wire?.transport.localSender.closed ?? reason)
    .then((reason) => attempt.abort(reason))
  return { close: (reason) => (wire ? wire.close(reason) : closed.resolve(reason)), closed: closed.promise }
}

function resolveLimits(options: AcceptMultiplexOptions): Limits {
  const limit = (name: keyof typeof DEFAULT_SOCKET_LIMITS): number =>
    atLeast(1, name, options[name] ?? DEFAULT_SOCKET_LIMITS[name])
  return {
    onLimit: options.onLimit,
    maxDocuments: limit('maxDocumentsPerSocket'),
    maxUnauthorizedBytes: limit('maxUnauthorizedBytes'),
    timeoutMs: atLeast(1, 'timeoutMs', options.timeoutMs ?? 30_000),
  }
}
