import { WebSocket } from 'ws'
import { WebsocketProvider } from 'y-websocket'
import * as Y from 'yjs'
import { createContext, handleConnector, webSocketConnector } from '../../src/index.js'
import { startWorkerd } from './workerd.js'

/** The test Worker, and clients of both kinds that note all that befalls them. */
export async function startStage() {
  const workerd = await startWorkerd('worker.js', ['Documents', 'Bare', 'WithoutSqlite'])
  const url = `${workerd.url}/sync`
  const closers = []
  const callOn = (className, method, ...values) =>
    workerd.get(
      `/call/${className}/${method}?${new URLSearchParams(values.map((value) => ['value', value]))}`,
    )

  function watch(doc, awareness) {
    const [left, names] = [[], new Map()]
    awareness.on('change', ({ removed }) => {
      for (const [id, state] of awareness.getStates()) names.set(id, state.by)
      left.push(...removed.map((id) => names.get(id)))
    })
    const others = () => [...awareness.getStates()].filter(([id]) => id !== doc.clientID)
    return {
      doc,
      awareness,
      /** Those whose cursor has gone, even for a moment. */
      left,
      cursors: () => Object.fromEntries(others().map(([, { by, cursor }]) => [by, cursor])),
      text: () => doc.getText().toString(),
      type: (text) => doc.getText().insert(doc.getText().length, text),
    }
  }

  return {
    workerd,
    url,
    callOn,
    call: (method, docId, ...values) => callOn('Documents', method, docId, ...values),
    usage: (docId) => callOn('Documents', 'usage', docId),

    ours(docId, token, options = {}) {
      const ctx = createContext()
      const connection = handleConnector(ctx, docId, webSocketConnector(url, options), { token })
      const [statuses, errors] = [[], []]
      connection.on('status', (status) => statuses.push(status))
      connection.on('error', ({ code }) => errors.push(code))
      closers.push(() => ctx.close())
      return { connection, statuses, errors, ...watch(connection.doc, connection.awareness) }
    },

    stock(docId, token) {
      const doc = new Y.Doc()
      const options = { WebSocketPolyfill: WebSocket, disableBc: true, params: { token } }
      const provider = new WebsocketProvider(url, docId, doc, options)
      const closes = []
      provider.on('connection-close', (event) => closes.push(event?.code))
      closers.push(() => (provider.destroy(), doc.destroy()))
      return { provider, closes, ...watch(doc, provider.awareness) }
    },

    async stop() {
      await Promise.all(closers.map((close) => close()))
      await workerd.stop()
    },
  }
}
