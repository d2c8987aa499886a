import { publish, subscribe, unsubscribe } from 'lib0/broadcastchannel'
import * as Y from 'yjs'
import type { Connection } from '../connection/connection.js'
import type { Context } from '../context/context.js'
import { encode } from '../protocol/codec.js'
import { Bridge } from './bridge.js'
import type { HandlerHost } from './handlers.js'

/** Joins the channel that stock tabs use. lib0 falls back to `localStorage` where there is no BroadcastChannel. */
export function joinTabs(
  ctx: Context,
  provider: HandlerHost & { bcChannel: string; doc: Y.Doc },
): Connection {
  const { bcChannel, doc } = provider
  const post = (frame: Uint8Array): void => publish(bcChannel, frame, provider)
  const bridge = new Bridge(ctx, provider, post, { broadcast: true })
  const onMessage = (data: unknown, origin: unknown): void => {
    if (origin !== provider) bridge.receive(data)
  }
  subscribe(bcChannel, onMessage)
  bridge.connection.on('close', () => unsubscribe(bcChannel, onMessage))
  // Stock tabs never ask a newcomer what it has.
  bridge.connection.once('synced', () => post(encode({ type: 'step2', update: Y.encodeStateAsUpdate(doc) })))
  return bridge.connection
}
