// Dials the URL that it is given, answers the server's greeting, and survives one dropped socket.
// It prints what it saw, and must then end by itself.
import process from 'node:process'
import { createContext, handleConnector, webSocketConnector } from 'ysync-connector'

const ctx = createContext()
const { doc, awareness } = ctx.open('notes')
const body = doc.getText('body')
awareness.setLocalState({ name: 'client' })
const connection = handleConnector(ctx, 'notes', webSocketConnector(process.argv[2]))

await connection.whenSynced()
const greeting = body.toString()
body.insert(body.length, ', answered')
doc.getMap('files').set('copy', doc.getMap('files').get('original'))
const receipts = [await connection.flush()]

const dropped = new Promise((resolve) => connection.once('status', resolve))
connection.sendStateless('drop me')
const statusAfterDrop = await dropped
body.insert(body.length, ', and returned')
receipts.push(await connection.flush())

await ctx.close()
console.log(JSON.stringify({ greeting, statusAfterDrop, receipts }))
