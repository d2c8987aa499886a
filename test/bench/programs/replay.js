// Replays a trace from one real client to a second, an edit in each turn of the event loop, and
// reports the time and the bytes on both sockets. A process of its own, so that each client starts cold.
import { setImmediate } from 'node:timers/promises'
import * as Y from 'yjs'
import { connect, question, wireBytes } from './real-client.js'

const [writer, reader] = [new Y.Doc(), new Y.Doc()]
for (const doc of [writer, reader]) await connect('replay', doc)
const arrived = new Promise((resolve) => reader.getMap('end').observe(resolve))
const text = writer.getText('body')

const startedAt = performance.now()
for (const patches of question.edits) {
  writer.transact(() => {
    for (const [position, deleteCount, insertText] of patches) {
      text.delete(position, deleteCount)
      text.insert(position, insertText)
    }
  })
  await setImmediate()
}
writer.getMap('end').set('reached', true)
await arrived

process.send({
  ms: performance.now() - startedAt,
  bytes: wireBytes(),
  text: reader.getText('body').toString(),
})
