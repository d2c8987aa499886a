import { once } from 'node:events'
import { HocuspocusProvider, HocuspocusProviderWebsocket } from '@hocuspocus/provider'
import * as hocuspocus2 from 'hocuspocus-provider-2'
import * as hocuspocus3 from 'hocuspocus-provider-3'
import { onTestFinished } from 'vitest'
import { WebSocket, type ClientOptions } from 'ws'
import { WebsocketProvider } from 'y-websocket'
import { WebsocketProvider as WebsocketProvider2 } from 'y-websocket-2'
import * as Y from 'yjs'
import { multiplex, webSocketConnector, type ConnectionOptions, type SyncError } from 'ysync-connector'
import { createServer, type ServerOptions } from 'ysync-connector/server'
import { decode, encode } from '../../src/protocol/codec.js'
import type { Message } from '../../src/protocol/messages.js'
import { client, DOC } from '../support/peers.js'

/** A server that records its errors, and closes when the test ends. */
export function unstarted(options: ServerOptions = {}) {
  const server = createServer(options)
  const errors: SyncError[] = []
  server.on('error', (error) => errors.push(error))
  onTestFinished(() => server.close().catch(() => {}))
  const read = async (docId = DOC) => {
    const handle = server.context.open(docId)
    await handle.whenLoaded()
    const text = handle.doc.getText('body').toJSON()
    handle.close()
    return text
  }
  return { server, errors, read }
}

/** The same, listening on loopback. */
export async function started(options: ServerOptions = {}, port = 0) {
  const base = unstarted(options)
  const address = await base.server.listen({ port, host: '127.0.0.1' })
  return { ...base, ...address, http: address.url.replace('ws', 'http') }
}

export const PROTOCOLS = ['plain', 'multiplexed'] as const

/** Our own client, connected. */
export function ours(
  url: string,
  {
    docId = DOC,
    protocol = 'plain',
    ...options
  }: ConnectionOptions & { docId?: string; protocol?: string } = {},
) {
  const peer = client({}, docId)
  const factory = protocol === 'plain' ? webSocketConnector(url) : multiplex(webSocketConnector(url))
  const reconnect = { minDelayMs: 10, maxDelayMs: 100 }
  return { ...peer, connection: peer.connect(factory, { reconnect, ...options }) }
}

export const STOCK = [
  'y-websocket 2',
  'y-websocket 3',
  'Hocuspocus 2',
  'Hocuspocus 3',
  'Hocuspocus 4',
] as const

const HOCUSPOCUS = {
  'Hocuspocus 2': hocuspocus2,
  'Hocuspocus 3': hocuspocus3,
  'Hocuspocus 4': { HocuspocusProvider, HocuspocusProviderWebsocket },
}

/** Provider 2 drops its listeners and then closes a socket that is still opening, which `ws` reports as an error. */
class QuietSocket extends WebSocket {
  override emit(name: string, ...values: unknown[]) {
    return name === 'error' && !this.listenerCount(name) ? false : super.emit(name, ...values)
  }
}

interface StockOptions {
  docId?: string
  doc?: Y.Doc
  token?: string | (() => string | Promise<string>)
  [other: string]: unknown
}

/** A real stock client. Cross-tab sync is off, so all that it hears has come through the server. */
export function stock(
  kind: string,
  url: string,
  { docId = DOC, doc = new Y.Doc(), token, ...rest }: StockOptions = {},
) {
  let provider
  let socket
  if (kind in HOCUSPOCUS) {
    const { HocuspocusProvider: Provider, HocuspocusProviderWebsocket: Socket } = HOCUSPOCUS[kind]
    socket = new Socket({
      url,
      WebSocketPolyfill: QuietSocket,
      delay: 50,
      minDelay: 50,
      maxDelay: 200,
      quiet: true,
    })
    provider = new Provider({
      websocketProvider: socket,
      name: docId,
      document: doc,
      token,
      broadcast: false,
      quiet: true,
      ...rest,
    })
    provider.attach?.()
  } else {
    const Provider = kind === 'y-websocket 2' ? WebsocketProvider2 : WebsocketProvider
    const params = token ? { token } : {}
    provider = new Provider(url, docId, doc, {
      WebSocketPolyfill: WebSocket,
      disableBc: true,
      maxBackoffTime: 200,
      params,
    } as never)
  }
  const { awareness } = provider
  const text = doc.getText('body')
  let isGone = false
  const leave = () => {
    if (isGone) return
    isGone = true
    provider.destroy()
    socket?.destroy()
    awareness.destroy()
  }
  onTestFinished(leave)
  return {
    provider,
    doc,
    text,
    awareness,
    leave,
    isSynced: (): boolean => provider.synced,
    read: () => text.toJSON(),
    type: (words: string) => text.insert(text.length, words),
    names: () => [...awareness.getStates().values()].flatMap(({ name }) => name ?? []).sort(),
  }
}

export function docWith(words: string) {
  const doc = new Y.Doc()
  doc.getText('body').insert(0, words)
  return doc
}

export const STEP_1: Message = { type: 'step1', stateVector: Uint8Array.of(0) }

/** An open socket driven by hand, which says nothing unless told to. */
export async function bare(url: string, options: ClientOptions = {}) {
  const socket = new WebSocket(url, options)
  const frames: Uint8Array[] = []
  socket.on('message', (frame: Buffer) => frames.push(new Uint8Array(frame)))
  socket.on('error', () => {})
  const closed = new Promise<[number, string]>((resolve) =>
    socket.on('close', (code, reason) => resolve([code, String(reason)])),
  )
  onTestFinished(() => socket.terminate())
  await once(socket, 'open')
  const messages = () => frames.flatMap(decode)
  return {
    socket,
    frames,
    closed,
    messages,
    types: () => messages().map(({ type }) => type),
    send: (...list: Message[]) => list.forEach((message) => socket.send(encode(message))),
  }
}

/** The HTTP answer to an upgrade request. */
export function upgradeAnswer(url: string, options: ClientOptions = {}) {
  return new Promise<{ status?: number; headers: Record<string, unknown> }>((resolve, reject) => {
    const socket = new WebSocket(url, options)
    const finish = ({ statusCode: status, headers }) => resolve({ status, headers })
    socket.on('upgrade', finish).on('open', () => socket.terminate())
    socket.on('unexpected-response', (_request, response) => {
      finish(response)
      socket.terminate()
    })
    socket.on('error', reject)
  })
}

export const statusOf = async (url: string, options?: ClientOptions) =>
  (await upgradeAnswer(url, options)).status

/** The value of one sample in Prometheus's text format. */
export function sample(metrics: string, name: string) {
  const line = metrics.split('\n').find((line) => line.startsWith(`ysync_${name} `))
  return line === undefined ? undefined : Number(line.split(' ').at(-1))
}
