import { createContext, handleConnector, multiplex, webSocketConnector } from 'ysync-connector'
import { fallback, httpConnector } from 'ysync-connector/http'

/** Connects as Ada, and leaves what the test needs in `ada`. */
function join({ url, isMultiplexed = false, retryMs = 600_000, headers }) {
  const ctx = createContext()
  const errors: string[] = []
  ctx.on('error', ({ message }) => errors.push(message))
  const { doc, awareness } = ctx.open('notes')
  awareness.setLocalState({ name: 'ada' })
  const factory = fallback(webSocketConnector(url), httpConnector(url, { headers }), {
    retryMs,
    timeoutMs: 10_000,
  })
  const connection = handleConnector(ctx, 'notes', isMultiplexed ? multiplex(factory) : factory)
  Object.assign(globalThis, { ada: { text: doc.getText('body'), connection, errors } })
}

Object.assign(globalThis, { join })
