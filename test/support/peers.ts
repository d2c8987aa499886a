import { once } from 'node:events'
import type { IncomingMessage } from 'node:http'
import type { AddressInfo } from 'node:net'
import { onTestFinished, vi } from 'vitest'
import { WebSocketServer, type ServerOptions, type WebSocket } from 'ws'
import * as Y from 'yjs'
import { channel, handleConnector, memoryPipe } from 'ysync-connector'
import type { ConnectionOptions, ContextOptions, Frame, SyncError } from 'ysync-connector'
import type { Transport, TransportFactory } from 'ysync-connector'
import type { Clock } from '../../src/base/clock.js'
import { Context } from '../../src/context/context.js'
import { decode, encode } from '../../src/protocol/codec.js'
import { CAPABILITIES, type Message } from '../../src/protocol/messages.js'

export const DOC = 'notes'

/** What a transport may say about its medium. */
export type Facts = Omit<Transport, 'localSender' | 'remoteReceiver'>

/** A context that has opened nothing, records its errors, and closes when the test ends. */
export function server({ clock, ...options }: ContextOptions & { clock?: Clock } = {}) {
  const ctx = new Context(options, clock)
  const errors: SyncError[] = []
  ctx.on('error', (error) => errors.push(error))
  onTestFinished(() => ctx.close())
  return { ctx, errors, codes: () => errors.map(({ code }) => code) }
}

/** The same, with one document open. */
export function client(options: ContextOptions = {}, docId = DOC) {
  const base = server(options)
  const handle = base.ctx.open(docId)
  const { doc, awareness } = handle
  const text = doc.getText('body')
  return {
    ...base,
    handle,
    doc,
    awareness,
    text,
    read: () => text.toJSON(),
    type: (words: string) => text.insert(text.length, words),
    /** The `name` in each presence state that has one, sorted. */
    names: () => [...awareness.getStates().values()].flatMap(({ name }) => (name as string) ?? []).sort(),
    connect: (factory: TransportFactory, options?: ConnectionOptions) =>
      handleConnector(base.ctx, docId, factory, options),
  }
}
export type Client = ReturnType<typeof client>

/** Joins two peers by a memory pipe, and returns the connection of each. */
export function join(
  left: { ctx: Context },
  right: { ctx: Context },
  leftOptions?: ConnectionOptions,
  rightOptions?: ConnectionOptions,
) {
  const [one, other] = memoryPipe()
  return [
    handleConnector(left.ctx, DOC, one, leftOptions),
    handleConnector(right.ctx, DOC, other, rightOptions),
  ] as const
}

/** The far end of a transport, driven by hand. It says nothing unless told to. */
export function rawPeer(facts: Facts = {}, capacity = 1000) {
  const [localSender, fromCore] = channel<Uint8Array>(capacity)
  const [toCore, remoteReceiver] = channel<Frame>(Infinity)
  const factory: TransportFactory = () => ({ localSender, remoteReceiver, ...facts })
  const send = (...messages: Message[]) => messages.forEach((message) => toCore.trySend(encode(message)))
  /** Reads the messages that have come since the last read. Until then they wait, as for a stalled reader. */
  const take = () => fromCore.tryReceiveAll().flatMap(decode)
  return {
    factory,
    localSender,
    fromCore,
    send,
    take,
    takeOf: <Type extends Message['type']>(type: Type) => ofType(take(), type),
    sendFrame: (frame: unknown) => void toCore.trySend(frame as Frame),
    /** Opens as a ysync peer does. */
    hello: (capabilities: readonly string[] = CAPABILITIES) =>
      send({ type: 'hello', version: 1, capabilities }),
    /** Both halves of a stock handshake. */
    handshake: (doc = new Y.Doc()) =>
      send(
        { type: 'step1', stateVector: Y.encodeStateVector(doc) },
        { type: 'step2', update: Y.encodeStateAsUpdate(doc) },
      ),
    close: (reason?: unknown) => toCore.close(reason),
  }
}
export type RawPeer = ReturnType<typeof rawPeer>

export function ofType<Type extends Message['type']>(messages: Message[], type: Type) {
  return messages.filter((message): message is Extract<Message, { type: Type }> => message.type === type)
}

/** The update that an edit makes. */
export function updateOf(doc: Y.Doc, edit: (text: Y.Text) => void): Uint8Array {
  const updates: Uint8Array[] = []
  doc.once('update', (update) => updates.push(update))
  doc.transact(() => edit(doc.getText('body')))
  return updates[0] ?? Uint8Array.of(0, 0)
}

/** A plain document with a fixed client id. */
export const author = (clientID: number) => Object.assign(new Y.Doc(), { clientID })

/** A `ws` server on a free loopback port, which closes when the test ends. */
export async function socketServer(
  onSocket: (socket: WebSocket, request: IncomingMessage) => void,
  options: ServerOptions = {},
) {
  const wss = new WebSocketServer({ host: '127.0.0.1', port: 0, ...options })
  wss.on('connection', onSocket)
  await once(wss, 'listening')
  const dropAll = () => wss.clients.forEach((socket) => socket.terminate())
  onTestFinished(() => {
    dropAll()
    wss.close()
  })
  return { wss, dropAll, url: `ws://127.0.0.1:${(wss.address() as AddressInfo).port}` }
}

/** Stops time for this test; `elapse` moves it. */
export function fakeTime(): void {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'performance'] })
  onTestFinished(() => void vi.useRealTimers())
}

/** Lets fake time pass. The default is enough for frames to cross memory, and too short for any retry. */
export async function elapse(ms = 50): Promise<void> {
  await vi.advanceTimersByTimeAsync(ms)
}

/** Shows how a promise stands now: its value, the code that it was rejected with, or `'waiting'`. */
export function watch(promise: Promise<unknown>) {
  const seen = { state: 'waiting' as unknown }
  promise.then(
    (value) => (seen.state = value ?? 'done'),
    (error: SyncError) => (seen.state = `rejected: ${error.code}`),
  )
  return seen
}
