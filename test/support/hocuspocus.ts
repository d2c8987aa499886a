import { once } from 'node:events'
import * as provider4 from '@hocuspocus/provider'
import * as server4 from '@hocuspocus/server'
import * as provider2 from 'hocuspocus-provider-2'
import * as provider3 from 'hocuspocus-provider-3'
import * as server2 from 'hocuspocus-server-2'
import * as server3 from 'hocuspocus-server-3'
import { onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import * as Y from 'yjs'
import { acceptMultiplex, handleConnector, memoryPipe, webSocketConnector } from 'ysync-connector'
import type { AcceptMultiplexOptions, Connection, ConnectionOptions, Context } from 'ysync-connector'
import type { IncomingDocument, MemoryPipeOptions, Transport } from 'ysync-connector'
import type { TransportFactory, TransportRequest } from 'ysync-connector'
import { encodeName, withName } from '../../src/protocol/hocuspocus.js'
import { socketServer } from './peers.js'

export const VERSIONS = [2, 3, 4] as const
export type Version = (typeof VERSIONS)[number]

/** A real Hocuspocus server on loopback. Its own `listen` binds every interface in versions 2 and 3. */
export async function hocuspocusServer(version: Version, hooks = {}) {
  const configuration = { quiet: true, stopOnSignals: false, ...hooks }
  const sockets = []
  const serve = async () => {
    if (version === 2) {
      const hocuspocus = new server2.Hocuspocus(configuration)
      const { url } = await socketServer((socket, request) => {
        sockets.push(request.socket)
        hocuspocus.handleConnection(socket, request)
      })
      return { hocuspocus, url }
    }
    const { hocuspocus, httpServer } = new (version === 3 ? server3 : server4).Server(configuration)
    httpServer.on('connection', (socket) => sockets.push(socket))
    await once(httpServer.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => {
      dropAll()
      httpServer.close()
    })
    return { hocuspocus, url: `ws://127.0.0.1:${(httpServer.address() as { port: number }).port}` }
  }
  const dropAll = () => sockets.forEach((socket) => socket.destroy())
  const { hocuspocus, url } = await serve()
  const read = (name: string) => hocuspocus.documents.get(name)?.getText('body').toJSON()
  return { hocuspocus, url, sockets, dropAll, read }
}

/** One socket of a real provider package. The result opens documents on it. */
export function providerSocket(version: Version, url: string) {
  const { HocuspocusProvider, HocuspocusProviderWebsocket } = { 2: provider2, 3: provider3, 4: provider4 }[
    version
  ] as typeof provider4
  const retries = { delay: 20, minDelay: 10, maxDelay: 50 }
  const websocketProvider = new HocuspocusProviderWebsocket({ url, WebSocketPolyfill: WebSocket, ...retries })
  onTestFinished(() => websocketProvider.destroy())

  return (name: string, options = {}) => {
    const document = new Y.Doc()
    const refusals: string[] = []
    const onAuthenticationFailed = ({ reason }) => refusals.push(reason)
    // Version 2 would otherwise sync with other providers in this process directly.
    const settings = {
      name,
      document,
      websocketProvider,
      onAuthenticationFailed,
      broadcast: false,
      quiet: true,
    }
    const provider = new HocuspocusProvider({ ...settings, ...options })
    if (version > 2) provider.attach()
    onTestFinished(() => {
      provider.destroy()
      document.destroy()
    })
    const text = document.getText('body')
    return {
      provider,
      refusals,
      read: () => text.toJSON(),
      type: (words: string) => text.insert(text.length, words),
      isSettled: () => provider.synced && provider.unsyncedChanges === 0,
    }
  }
}

type Decide = (incoming: IncomingDocument) => ConnectionOptions | false | Promise<ConnectionOptions | false>

/** Serves a context's documents over transports. `decide` gives a connection's options, or false to refuse. */
export function acceptor(
  { ctx }: { ctx: Context },
  decide: Decide = () => ({}),
  limits?: AcceptMultiplexOptions,
) {
  const asked: IncomingDocument[] = []
  const accepted: Connection[] = []
  const onDocument = async (incoming: IncomingDocument) => {
    asked.push(incoming)
    const options = await decide(incoming)
    if (options) accepted.push(handleConnector(ctx, incoming.docId, incoming.factory, options))
    else incoming.refuse()
  }
  return { asked, accepted, accept: (transport: Transport) => acceptMultiplex(transport, onDocument, limits) }
}

/** The same, behind a WebSocket server on loopback. */
export async function multiplexServer(...settings: Parameters<typeof acceptor>) {
  const { accept, ...seen } = acceptor(...settings)
  const sockets: WebSocket[] = []
  const listening = await socketServer(async (socket) => {
    sockets.push(socket)
    accept(await webSocketConnector(socket)({ docId: '', signal: new AbortController().signal }))
  })
  return { ...listening, ...seen, sockets }
}

/** A factory that dials `accept` through memory. `far` holds the accepting transports, oldest first. */
export function pipeTo(accept: (transport: Transport) => unknown, options?: MemoryPipeOptions) {
  const requests: TransportRequest[] = []
  const far: Transport[] = []
  const factory: TransportFactory = (request) => {
    const [near, other] = memoryPipe(options).map((end) => end(request) as Transport)
    requests.push(request)
    far.push(other)
    accept(other)
    return near
  }
  return Object.assign(factory, { reconnect: true, requests, far })
}

/** A frame of the Hocuspocus protocol. */
export const named = (name: string, payload: Uint8Array | number[]) =>
  withName(encodeName(name), Uint8Array.from(payload))
