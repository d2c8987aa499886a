import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { MessageChannel } from 'node:worker_threads'
import { WebSocketServer } from 'ws'
import {
  broadcastChannelConnector,
  createContext,
  handleConnector,
  memoryPipe,
  messagePortConnector,
  webSocketConnector,
  type Connection,
} from 'ysync-connector'
import { DOC_ID, Person, type Typist } from './person.js'
import { personInWorker } from './remote-person.js'

export const MAP = `
  alice --WebSocket-- server --WebSocket-- frank (goes offline)
                        |
                    WebSocket
                        |
                       bob --memory pipe-- carol --BroadcastChannel-- dave --MessagePort-- erin (worker thread)
`

/** Six people and a server, joined as the map shows. */
export interface Stage {
  /** The first two are the farthest apart. The last is the one who goes offline. */
  people: Typist[]
  /** That last person's connection. */
  traveller: Connection
  /** Breaks that connection's socket, and refuses new ones until the returned function is called. */
  unplug(): () => void
  close(): Promise<void>
}

export async function buildStage(): Promise<Stage> {
  const hub = createContext()
  let isUnplugged = false
  const server = new WebSocketServer({
    host: '127.0.0.1',
    port: 0,
    verifyClient: ({ req }, answer) => answer(!(isUnplugged && isFranks(req.url)), 503),
  })
  let breakSocket: (() => void) | undefined
  server.on('connection', (socket, request) => {
    if (isFranks(request.url)) breakSocket = () => socket.terminate()
    handleConnector(hub, DOC_ID, webSocketConnector(socket))
  })
  await once(server, 'listening')
  const url = `ws://127.0.0.1:${(server.address() as AddressInfo).port}`
  const dial = (person: Person) => person.connect(webSocketConnector(url, { params: { name: person.name } }))

  const [alice, bob, carol] = [new Person('alice'), new Person('bob'), new Person('carol')]
  const [dave, frank] = [new Person('dave'), new Person('frank')]
  const [left, right] = memoryPipe()
  const { port1, port2 } = new MessageChannel()
  const erin = personInWorker('erin', port2)
  const traveller = dial(frank)
  const connections = [
    traveller,
    dial(alice),
    dial(bob),
    bob.connect(left),
    carol.connect(right),
    carol.connect(broadcastChannelConnector()),
    dave.connect(broadcastChannelConnector()),
    dave.connect(messagePortConnector(port1)),
  ]
  await Promise.all(connections.map((connection) => connection.whenSynced()))

  const people = [alice, erin, bob, carol, dave, frank]
  return {
    people,
    traveller,
    unplug() {
      isUnplugged = true
      breakSocket?.()
      return () => (isUnplugged = false)
    },
    async close() {
      await Promise.all(people.map((person) => person.close()))
      await hub.close()
      server.close()
    },
  }
}

const isFranks = (url = '') => url.endsWith('name=frank')
