// Run with: npx tsx examples/tcp/main.ts
import { once } from 'node:events'
import { createServer, type AddressInfo } from 'node:net'
import { createContext, handleConnector } from 'ysync-connector'
import { tcpAccept, tcpDial } from './tcp-transport.js'

// The server: one document, and a connection for each socket.
const hub = createContext()
const server = createServer((socket) => handleConnector(hub, 'notes', tcpAccept(socket)))
await once(server.listen(0, '127.0.0.1'), 'listening')
const { port } = server.address() as AddressInfo

// Alice writes and leaves.
const alice = createContext()
alice.open('notes').doc.getText('body').insert(0, 'Hello over TCP')
console.log(`alice's edit was ${await handleConnector(alice, 'notes', tcpDial(port)).flush()}`)
await alice.close()

// Bob comes later.
const bob = createContext()
const body = bob.open('notes').doc.getText('body')
await handleConnector(bob, 'notes', tcpDial(port)).whenSynced()
console.log(`bob reads: ${body.toJSON()}`)

await bob.close()
await hub.close()
server.close()
