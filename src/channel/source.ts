import { SyncError } from '../base/errors.js'
import type { Transport, TransportFactory } from './transport.js'

export function isTransport(value: unknown): value is Transport {
  const { localSender, remoteReceiver } = (value ?? {}) as Partial<Transport>
  return !!localSender?.drained && !!remoteReceiver?.receiveAll
}

/** Lets `taker` accept either a factory, or a transport that serves one attempt. */
export function toFactory(source: Transport | TransportFactory, taker: string): TransportFactory {
  if (typeof source === 'function') return source
  if (isTransport(source)) return () => source
  const message = `${taker} takes a factory, such as webSocketConnector(url), or a transport`
  throw new SyncError('invalid-argument', message)
}

/** What a factory gave, once it is known to be a transport. */
export function checkMade(made: unknown): Transport {
  if (isTransport(made)) return made
  const remedy = 'from channel() or messageTransport()'
  throw new SyncError('invalid-argument', `A factory must return { localSender, remoteReceiver } ${remedy}`)
}
