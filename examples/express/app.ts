import { randomUUID } from 'node:crypto'
import { createServer as createHttpServer } from 'node:http'
import express from 'express'
import { createServer, type Decision } from 'ysync-connector/server'

const SESSION_MS = 60 * 60 * 1000

/** Stands in for your database: what each user may do with each document. */
const RIGHTS = new Map<string, Map<string, Decision>>([
  ['ada', new Map([['notes', 'write']])],
  ['bob', new Map([['notes', 'read']])],
])

const rightOf = (user: string, docId: string): Decision => RIGHTS.get(user)?.get(docId) ?? 'deny'

/** An Express app, and a sync server at `/sync` on the same port. */
export function createApp() {
  const sessions = new Map<string, { user: string; expiresAt: Date }>()
  const sessionOf = (token = '') => {
    const session = sessions.get(token)
    return session && session.expiresAt > new Date() ? session : undefined
  }

  const sync = createServer({
    authorize({ docId, token }) {
      const session = sessionOf(token)
      if (!session) return 'deny'
      return { access: rightOf(session.user, docId), identity: session.user, expiresAt: session.expiresAt }
    },
  })

  const app = express()

  // Stands in for your login, and so asks for no password.
  app.post('/login/:user', ({ params: { user } }, response) => {
    if (!RIGHTS.has(user)) return void response.sendStatus(401)
    const token = randomUUID()
    sessions.set(token, { user, expiresAt: new Date(Date.now() + SESSION_MS) })
    response.json({ token })
  })

  app.post('/logout', (request, response) => {
    const user = sessionOf(bearerOf(request))?.user
    if (!user) return void response.sendStatus(401)
    for (const [token, session] of sessions) if (session.user === user) sessions.delete(token)
    // `authorize` now keeps the user out. This ends the connections that are already open.
    sync.setAccess({ identity: user }, 'deny')
    response.sendStatus(204)
  })

  app.get('/text/:docId', async (request, response) => {
    const { docId } = request.params
    const user = sessionOf(bearerOf(request))?.user
    if (!user || rightOf(user, docId) === 'deny') return void response.sendStatus(403)
    const handle = sync.context.open(docId)
    try {
      await handle.whenLoaded()
      response.type('text/plain').send(handle.doc.getText('body').toJSON())
    } finally {
      handle.close()
    }
  })

  app.get('/health', (_request, response) => void response.json(sync.health()))

  const http = createHttpServer(app)
  sync.mount(http, { path: '/sync' })
  return { http, sync }
}

const bearerOf = (request: express.Request) => request.get('authorization')?.replace(/^bearer\s+/i, '')
