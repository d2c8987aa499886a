import { onTestFinished } from 'vitest'
import { webSocketConnector } from 'ysync-connector'
import { createProvider } from 'ysync-connector/editors'
import { createServer } from 'ysync-connector/server'
import { createStorage, memoryStorage } from 'ysync-connector/storage'
import { DOC, server as peer } from '../support/peers.js'

/** Our server, on a loopback port. */
export async function listening(options = {}, port = 0) {
  const server = createServer(options)
  server.on('error', () => {})
  onTestFinished(() => server.close())
  return { server, ...(await server.listen({ port, host: '127.0.0.1' })) }
}

/** A provider in a context of its own, with every status that it has had. */
export function user(target, { storage = undefined, ...options } = {}) {
  const { ctx, errors } = peer({ storage })
  const connector = typeof target === 'string' ? webSocketConnector(target) : target
  const reconnect = { minDelayMs: 10, maxDelayMs: 50 }
  const provider = createProvider(ctx, DOC, connector, { reconnect, ...options })
  const history = []
  provider.on('status', ({ status }) => history.push(status))
  const text = provider.doc.getText('body')
  return {
    ctx,
    errors,
    provider,
    history,
    status: () => provider.status,
    read: () => text.toJSON(),
    type: (words: string) => text.insert(text.length, words),
  }
}

/** A store whose writes first await `control.beforeWrite()`. */
export function controlledStorage() {
  const { store } = memoryStorage()
  const append = store.append.bind(store)
  const control = { beforeWrite: async () => {} }
  store.append = (...args) => control.beforeWrite().then(() => append(...args))
  /** Holds writes back until the returned function is called. */
  function hold() {
    let release
    const released = new Promise<void>((resolve) => (release = resolve))
    control.beforeWrite = () => released
    onTestFinished(() => release())
    return release
  }
  return { storage: createStorage(store), store, control, hold }
}
