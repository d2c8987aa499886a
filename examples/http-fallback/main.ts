// Run with: npx tsx examples/http-fallback/main.ts
import { createContext, handleConnector, webSocketConnector } from 'ysync-connector'
import { fallback, httpConnector } from 'ysync-connector/http'
import { createServer } from 'ysync-connector/server'

// This check stands in for an office's proxy.
const office = { blocksWebSockets: true }
const server = createServer({
  http: true,
  checks: [({ headers }) => (headers.upgrade && office.blocksWebSockets ? 403 : undefined)],
  authorize: ({ headers }) => ({ access: 'write', identity: headers.upgrade ? 'a WebSocket' : 'HTTP' }),
})
const { url } = await server.listen({ host: '127.0.0.1', port: 0 })
const onServer = server.context.open('notes').doc.getText('body')
server.on('change', ({ identity }) => console.log(`Over ${String(identity)}: ${onServer.toJSON()}`))

const client = createContext()
const text = client.open('notes').doc.getText('body')
const factory = fallback(webSocketConnector(url), httpConnector(url), { retryMs: 1000 })
const connection = handleConnector(client, 'notes', factory)

text.insert(0, 'Written in the office')
await connection.flush()

office.blocksWebSockets = false
await new Promise<void>((resolve) => connection.once('synced', resolve))
text.insert(text.length, ', and finished at home.')
await connection.flush()

await client.close()
await server.close()
