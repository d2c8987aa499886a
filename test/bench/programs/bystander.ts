// Types in a small room until it is asked for the longest that a keystroke took to reach the room's reader.
// A process of its own, so that the benchmark's own work on a large document does not count as delay.
import { once } from 'node:events'
import { setTimeout } from 'node:timers/promises'
import * as Y from 'yjs'
import { Clients } from '../client.js'
import { updateFrame } from '../frames.js'
import { delaysMs, typist } from '../typing.js'

const INTERVAL_MS = 20

process.on('disconnect', () => process.exit())
const [{ protocol, url }] = await once(process, 'message')
const clients = new Clients(protocol)
const [writer, reader] = [await clients.open(url, 'small'), await clients.open(url, 'small')]

const doc = new Y.Doc()
const author = typist(writer, { clientId: doc.clientID, updates: [], keystrokes: [] })
doc.on('update', (update) => {
  author.keystrokes.push({ frames: [], clock: Y.getState(doc.store, doc.clientID), isInsert: true })
  author.sentAt.push(performance.now())
  writer.send(updateFrame(update))
})
const timer = setInterval(() => doc.getText('body').insert(0, 'a'), INTERVAL_MS)

// The first keystrokes run code that the server has not compiled yet, and are left out.
await setTimeout(500)
const warmUp = author.sentAt.length
process.send({})

await once(process, 'message')
clearInterval(timer)
while (delaysMs(reader, [author]).length < author.sentAt.length) {
  clients.throwIfDropped()
  await setTimeout(INTERVAL_MS)
}
process.send(Math.max(...delaysMs(reader, [author]).slice(warmUp)))
