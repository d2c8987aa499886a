// Opens a document with a real client, and reports what it got and the bytes on its socket.
import * as Y from 'yjs'
import { connect, question, wireBytes } from './real-client.js'

const doc = new Y.Doc()
await connect(question.room, doc)
process.send({ bytes: wireBytes(), state: Y.encodeStateAsUpdate(doc) })
