import { createContext, handleConnector } from 'ysync-connector'
import { overCallbacks } from './callbacks.js'

const [name = 'Someone'] = process.argv.slice(2)
const ctx = createContext()
const text = ctx.open('guestbook').doc.getText('body')

const { transport, onMessage, onClose } = overCallbacks({
  send: (frame) => process.send?.(frame),
  hangUp: () => process.connected && process.disconnect(),
})
process.on('message', (frame) => onMessage(frame as Uint8Array)).on('disconnect', onClose)

const connection = handleConnector(ctx, 'guestbook', () => transport)
await connection.whenSynced()
text.insert(text.length, `${name} was here. `)
await connection.flush()
await ctx.close()
