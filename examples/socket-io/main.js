// Run with: npm ci --prefix examples/socket-io && npx tsx examples/socket-io/main.js
import { once } from 'node:events'
import { createServer } from 'node:http'
import { Server } from 'socket.io'
import { io } from 'socket.io-client'
import { createContext, handleConnector } from 'ysync-connector'
import { socketIoTransport } from './socket-io-transport.js'

// The server: one document, and a connection for each socket.
const hub = createContext()
const http = createServer()
const server = new Server(http)
server.on('connection', (socket) => {
  handleConnector(hub, 'notes', socketIoTransport(socket))
})
await once(http.listen(0, '127.0.0.1'), 'listening')

// The core reconnects, with a new socket each time, so Socket.IO need not.
const url = `http://127.0.0.1:${http.address().port}`
const dial = () => socketIoTransport(io(url, { reconnection: false, forceNew: true }))

const [alice, bob] = [createContext(), createContext()]
alice.open('notes').doc.getText('body').insert(0, 'Hello over Socket.IO')
await handleConnector(alice, 'notes', dial, { reconnect: true }).flush()
await handleConnector(bob, 'notes', dial, { reconnect: true }).whenSynced()
console.log(`bob reads: ${bob.open('notes').doc.getText('body')}`)

await Promise.all([alice.close(), bob.close(), hub.close()])
await server.close()
