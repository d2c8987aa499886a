// Run with: npm ci --prefix examples/cloudflare && npx tsx examples/cloudflare/main.js
import { Miniflare } from 'miniflare'
import { createContext, handleConnector, webSocketConnector } from 'ysync-connector'
import { bundle } from './bundle.js'

// Cloudflare's own runtime, on this machine. It needs no account.
const miniflare = new Miniflare({
  cf: false,
  host: '127.0.0.1',
  modules: true,
  script: await bundle(new URL('worker.js', import.meta.url)),
  compatibilityDate: '2026-04-26',
  durableObjects: { DOCUMENTS: { className: 'Documents', useSQLite: true } },
  bindings: { WRITE_TOKEN: 'secret' },
})
const connector = webSocketConnector(await miniflare.ready)

const alice = createContext()
const writing = handleConnector(alice, 'notes', connector, { token: 'secret' })
writing.doc.getText('body').insert(0, 'Hello from a Durable Object')
console.log(`alice's edit is ${await writing.flush()}`)
await alice.close()

const bob = createContext()
const reading = handleConnector(bob, 'notes', connector)
await reading.whenSynced()
console.log(`bob may ${reading.access}: ${reading.doc.getText('body')}`)

await bob.close()
await miniflare.dispose()
