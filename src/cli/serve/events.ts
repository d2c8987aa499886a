// What a server logs. A client's words are never a message: it can close with any code and any text.
import type { Connection } from '../../index.js'
import type { Server } from '../../server/index.js'
import { isLogged, log } from '../log.js'
import type { ThrottledLog } from './throttle.js'

const HEALTH_EVERY_MS = 1000

export function logEvents(server: Server, throttled: ThrottledLog): void {
  const clients = new WeakSet<Connection>()
  server.on('connect', ({ connection }) => clients.add(connection))

  server.on('error', ({ code, message, cause }, { connection, docId }) => {
    // Only an error that was made here has a cause.
    const isHookFailure = code === 'callback-failed' && cause !== undefined
    if (connection && clients.has(connection) && !isHookFailure) return
    if (isHookFailure) {
      // What a hook throws can hold what a client sent it.
      throttled.write(code, 'error', `${code}: A hook failed`, { code, docId, reason: message })
    } else {
      // An outage fails every document alike. Damage is named for each one.
      const kind = code === 'storage-failed' ? kindOf(message) : message
      throttled.write(kind, 'error', `${code}: ${message}`, { code, docId })
    }
  })

  server.on('refusal', ({ reason: { code, message }, docId, status, identity }) => {
    const fields = { code, status, docId, identity: nameOf(identity), reason: message }
    throttled.write(kindOf(message), 'warn', 'Refused a client', fields)
  })

  if (isLogged('debug')) {
    server.on('connect', ({ docId, identity }) => {
      log('debug', 'Connected', { docId, identity: nameOf(identity) })
    })
    server.on('disconnect', ({ docId, identity, reason }) => {
      log('debug', 'Disconnected', { docId, identity: nameOf(identity), code: reason.code })
    })
  }
}

/** A message without what varies from one client or document to the next: numbers, and all that is in quotes. */
const kindOf = (message: string): string => message.replace(/"(\\.|[^"\\])*"|'[^']*'|\d+/g, '')

/** An object may hold more about a person than a log should. */
const nameOf = (identity: unknown): string | number | undefined =>
  typeof identity === 'string' || typeof identity === 'number' ? identity : undefined

/** A write that hangs raises no error, so the health is watched as well. */
export function logHealth(server: Server): void {
  let known = ''
  setInterval(() => {
    const { status, storage, cluster } = server.health()
    const trouble = status === 'degraded' ? `${storage} ${cluster}` : ''
    if (trouble === known || status === 'closing') return
    known = trouble
    log(trouble ? 'warn' : 'info', `Health is ${status}`, { storage, cluster })
  }, HEALTH_EVERY_MS).unref()
}
