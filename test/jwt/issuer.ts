import { once } from 'node:events'
import { createServer } from 'node:http'
import { exportJWK, generateKeyPair, SignJWT } from 'jose'
import { onTestFinished } from 'vitest'

export const SECRET = 'a made-up secret of more than 32 bytes'
export const inSeconds = (seconds: number) => Math.floor(Date.now() / 1000) + seconds

/** A token that lets Ada edit "notes", unless `claims` says otherwise. */
export const sign = (claims = {}, key: unknown = SECRET, header = {}) =>
  new SignJWT({ sub: 'ada', exp: inSeconds(600), ysync: { write: ['notes'] }, ...claims })
    .setProtectedHeader({ alg: 'HS256', ...header })
    .sign(typeof key === 'string' ? Buffer.from(key) : key)

export async function keyPair(kid?: string, alg = 'RS256') {
  const { publicKey, privateKey } = await generateKeyPair(alg)
  const jwk = { ...(await exportJWK(publicKey)), kid }
  return { jwk, sign: (claims = {}) => sign(claims, privateKey, { alg, kid }) }
}

/** Publishes keys on loopback until the test ends. */
export async function issuer(...keys: object[]) {
  const state = { keys, status: 200, fetches: 0, url: '' }
  const server = createServer((_, response) => {
    state.fetches++
    response.writeHead(state.status).end(JSON.stringify({ keys: state.keys }))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close().closeAllConnections())
  state.url = `http://127.0.0.1:${server.address().port}/jwks.json`
  return state
}
