// Run with: npx tsx examples/callback-host/main.ts
// The host is Node's channel to a child process, which has "here is a message" and "send this".
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'ysync-connector/server'
import { overCallbacks } from './callbacks.js'

const server = createServer({
  authorize: ({ token }) => (token ? { access: 'write', identity: token } : 'deny'),
})
server.on('connect', ({ identity, docId }) => console.log(`${String(identity)} joined ${docId}`))

for (const name of ['Ada', 'Bob']) {
  const child = fork(new URL('client.ts', import.meta.url), [name], { serialization: 'advanced' })
  const { transport, onMessage, onClose } = overCallbacks({
    // The callback takes the error of a send to a child that has just left.
    send: (frame) => child.send(frame, () => undefined),
    hangUp: () => child.connected && child.disconnect(),
  })
  child.on('message', onMessage).on('disconnect', onClose)

  server.accept(transport, { docId: 'guestbook', token: name })
  await once(child, 'exit')
}

console.log(`The server has: ${server.context.open('guestbook').doc.getText('body').toJSON()}`)
await server.close()
