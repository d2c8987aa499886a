// Run inside a project that has the package and its optional peers: `node oldest-peers.mjs REDIS POSTGRES`.
// Two servers share Redis and PostgreSQL, take signed tokens, and pass an edit from one client to another.
import assert from 'node:assert'
import { Redis } from 'ioredis'
import { SignJWT } from 'jose'
import pg from 'pg'
import { createContext, handleConnector, webSocketConnector } from 'ysync-connector'
import { jwtAuthorize } from 'ysync-connector/jwt'
import { redisConnector } from 'ysync-connector/redis'
import { createServer } from 'ysync-connector/server'
import { postgresStorage } from 'ysync-connector/storage/postgres'
import { checkStorage } from 'ysync-connector/testing'

const [redisUrl, connectionString] = process.argv.slice(2)
const pool = new pg.Pool({ connectionString })
await checkStorage(() => postgresStorage(pool))

const secret = new Uint8Array(32).fill(7)
const token = await new SignJWT({ sub: 'ann', ysync: { write: ['notes'] } })
  .setProtectedHeader({ alg: 'HS256' })
  .setExpirationTime('1h')
  .sign(secret)

async function serverWithClient() {
  const server = createServer({
    storage: postgresStorage(pool),
    cluster: redisConnector(new Redis(redisUrl, { lazyConnect: true })),
    authorize: jwtAuthorize({ secret }),
  })
  server.on('error', console.error)
  const { url } = await server.listen({ host: '127.0.0.1', port: 0 })
  const ctx = createContext()
  const { doc, awareness } = ctx.open('notes')
  const connection = handleConnector(ctx, 'notes', webSocketConnector(url), { token })
  await connection.whenSynced()
  return { doc, awareness, connection, close: () => ctx.close().then(() => server.close()) }
}

const [ann, bob] = [await serverWithClient(), await serverWithClient()]
// Presence is not stored, so it can only have come through Redis.
const arrivals = [
  new Promise((resolve) => bob.doc.once('update', resolve)),
  new Promise((resolve) =>
    bob.awareness.on('change', () => bob.awareness.getStates().get(ann.doc.clientID)?.name && resolve()),
  ),
]
ann.doc.getText('body').insert(0, 'hello')
ann.awareness.setLocalStateField('name', 'Ann')
assert.equal(await ann.connection.flush(), 'stored')
await Promise.all(arrivals)
console.log(bob.doc.getText('body').toString())
await Promise.all([ann.close(), bob.close()])
await pool.end()
