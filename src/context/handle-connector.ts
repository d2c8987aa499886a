import { checkNames, SyncError } from '../base/errors.js'
import { isTransport } from '../channel/source.js'
import type { Transport, TransportFactory } from '../channel/transport.js'
import type { Connection } from '../connection/connection.js'
import { OPTION_NAMES, type ConnectionOptions } from '../connection/options.js'
import type { Context } from './context.js'

/**
 * Syncs a document over the transports that `factory` makes, or over one transport. Both ends of a link
 * call this. It needs no `ctx.open`: a context that only handles connections is a server.
 */
export function handleConnector(
  ctx: Context,
  docId: string,
  factory: TransportFactory | Transport,
  options: ConnectionOptions = {},
): Connection {
  if (
    !(ctx as Partial<Context> | undefined)?.documents ||
    !(typeof factory === 'function' || isTransport(factory))
  ) {
    const message = 'handleConnector takes a context, an id and a factory, such as webSocketConnector(url)'
    throw new SyncError('invalid-argument', message)
  }
  checkNames('option', options, OPTION_NAMES)
  return ctx.document(docId).connect(factory, options)
}
