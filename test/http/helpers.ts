import type { ConnectionOptions, TransportFactory } from 'ysync-connector'
import type { RefusalEvent, ServerOptions } from 'ysync-connector/server'
import { started } from '../server/helpers.js'
import { client, DOC, type Client } from '../support/peers.js'

/** A server with the HTTP transport, which records its refusals. */
export async function httpServer(options: ServerOptions = {}, port = 0) {
  const base = await started({ http: true, ...options }, port)
  const refusals: RefusalEvent[] = []
  base.server.on('refusal', (event) => refusals.push(event))
  return { ...base, refusals }
}

export function over(
  factory: TransportFactory,
  { docId = DOC, ...options }: ConnectionOptions & { docId?: string } = {},
) {
  const peer = client({}, docId)
  const reconnect = { minDelayMs: 10, maxDelayMs: 100 }
  return { ...peer, connection: peer.connect(factory, { reconnect, ...options }) }
}

/** The clients that a peer sees leave from now on. */
export function departures({ awareness }: Pick<Client, 'awareness'>) {
  const gone: number[] = []
  awareness.on('change', ({ removed }) => gone.push(...removed))
  return gone
}
