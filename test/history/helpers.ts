import { expect } from 'vitest'
import * as Y from 'yjs'
import { createContext, handleConnector, SyncError, webSocketConnector } from 'ysync-connector'
import type { TransportFactory } from 'ysync-connector'
import { ours, started } from '../server/helpers.js'
import { Bus } from '../support/bus.js'
import { DOC, server } from '../support/peers.js'

export function textIn(update: Uint8Array | undefined) {
  const doc = new Y.Doc()
  if (update) Y.applyUpdate(doc, update)
  return doc.getText('body').toJSON()
}

/** The token is the identity, and `reader` may only read. */
export const authorize = ({ token }) => ({
  access: token === 'reader' ? ('read' as const) : ('write' as const),
  identity: token && { user: token },
})

export const editorsOf = (versions) => versions.map(({ editors }) => editors.map(({ user }) => user).sort())

/** A client that has written, and had that confirmed. */
export async function writer(url: string, words: string, options = {}) {
  const peer = ours(url, options)
  await peer.connection.whenSynced()
  peer.type(words)
  await peer.connection.flush()
  return peer
}

/** A client whose `body` is not taken for plain text. */
export function richClient(url: string, token?: string) {
  const { ctx } = server()
  const connect = () => handleConnector(ctx, DOC, webSocketConnector(url), { token })
  return { doc: ctx.open(DOC).doc, connection: connect(), connect }
}

/** Connects a client again, and gives the code with which that ends. */
export async function refusalOf(peer, url: string) {
  return (await peer.connect(webSocketConnector(url)).closed).code
}

/** What a new client is sent. */
export async function served(url: string, docId = DOC) {
  const ctx = createContext()
  const connection = handleConnector(ctx, docId, webSocketConnector(url))
  await connection.whenSynced()
  const text = connection.doc.getText('body').toJSON()
  await ctx.close()
  return text
}

/** A medium for servers in this process. */
export function medium(): TransportFactory {
  const buses = new Map<string, Bus>()
  return (request) => {
    if (!buses.has(request.docId)) buses.set(request.docId, new Bus())
    return buses.get(request.docId).factory(request)
  }
}

/** One server's line to a medium. */
export function cuttable(inner: TransportFactory) {
  const open = new Set<{ close(): void }>()
  let isCut = false
  const factory: TransportFactory = async (request) => {
    if (isCut) throw new SyncError('disconnected', 'The medium is down')
    const transport = await inner(request)
    open.add(transport.remoteReceiver).add(transport.localSender)
    return transport
  }
  const cut = () => ((isCut = true), open.forEach((end) => end.close()))
  return { factory, cut, mend: () => (isCut = false) }
}

export async function member(line, options) {
  const base = await started({ authorize, cluster: line.factory, ...options })
  await expect.poll(() => base.server.health().cluster).toBe('ok')
  return { ...base, line }
}
