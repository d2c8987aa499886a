import { once } from 'node:events'
import { createServer } from 'node:http'
import { expect, test } from 'vitest'
import { webSocketConnector, type Transport } from 'ysync-connector'
import { fallback, httpConnector } from 'ysync-connector/http'
import { checkTransport } from 'ysync-connector/testing'
import { deferred } from '../../src/base/promises.js'
import { Meter } from '../../src/server/accept/meter.js'
import { HttpEndpoint } from '../../src/server/http/endpoint.js'
import { mount, refuseUpgrade } from '../../src/server/node/mount.js'
import { takeRequests } from '../../src/server/node/requests.js'
import { seeded } from '../storage/helpers.js'
import { proxy, type Rules } from './proxy.js'

/** The two bare ends of a session, with real requests between them. */
async function link(dial: (url: string) => unknown, rules?: Partial<Rules>) {
  const accepted = deferred<Transport>()
  const receive = (transport) => {
    accepted.resolve(transport)
    return new Meter(Infinity, () => {})
  }
  const endpoint = new HttpEndpoint({
    limits: { maxMessageBytes: 2 ** 27, timeoutMs: 300_000 },
    acceptor: { receive },
    checks: { run: async () => undefined, checkOrigin: () => undefined },
    events: { refuse() {} },
  })
  const host = createServer()
  mount(host, '/', ({ socket }) => refuseUpgrade(socket, { status: 403 }))
  takeRequests(host, '/', endpoint)
  await once(host.listen(0, '127.0.0.1'), 'listening')
  const { port } = host.address()
  const url = rules ? (await proxy({ port, ...rules })).url : `http://127.0.0.1:${port}`
  return {
    ends: [dial(url), () => accepted.promise],
    openResources: () => endpoint.size,
    close: () => host.close().closeAllConnections(),
  }
}

const CASES = {
  directly: () => link(httpConnector),
  'behind a proxy that buffers': () => link(httpConnector, { buffers: true }),
  'behind a proxy that cuts responses short': () => {
    const random = seeded(1)
    let pieces = 0
    // Never twice in a row, and never the first answer, without which there is no session yet.
    const cuts = () => ++pieces % 7 === 0 && random() < 0.7
    return link(httpConnector, { cuts, buffers: true })
  },
  'as the fallback of a refused WebSocket': () =>
    link((url) => fallback(webSocketConnector(url), httpConnector(url))),
}

test.each(Object.keys(CASES))('it passes checkTransport %s', { timeout: 300_000 }, async (name) => {
  expect(await checkTransport(CASES[name], { timeoutMs: 60_000 })).not.toHaveLength(0)
})
