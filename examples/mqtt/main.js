// Run with: npm ci --prefix examples/mqtt && npx tsx examples/mqtt/main.js
import { once } from 'node:events'
import { createServer } from 'node:net'
import { Aedes } from 'aedes'
import { createContext, handleConnector } from 'ysync-connector'
import { mqttConnector } from './mqtt-transport.js'

// The broker knows nothing of documents.
const broker = await Aedes.createBroker()
const server = createServer({ noDelay: true }, broker.handle)
await once(server.listen(0, '127.0.0.1'), 'listening')
const connector = mqttConnector(`mqtt://127.0.0.1:${server.address().port}`)

const [alice, bob] = [createContext(), createContext()]
for (const ctx of [alice, bob]) handleConnector(ctx, 'notes', connector, { reconnect: true })

const body = bob.open('notes').doc.getText('body')
alice.open('notes').doc.getText('body').insert(0, 'Hello over MQTT')
await new Promise((resolve) => body.observe(resolve))
console.log(`bob reads: ${body}`)

await Promise.all([alice.close(), bob.close()])
server.close(() => broker.close())
