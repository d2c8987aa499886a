import { DurableObject } from 'cloudflare:workers'
import { durableObjectStorage, routeToDocument, withSync } from 'ysync-connector/cloudflare'
import { checkStorage } from 'ysync-connector/testing'
import { counted, usageOf } from './usage.js'

/** A token is `name:access`, and then perhaps how many milliseconds it lasts. */
const options = (env) => ({
  api: true,
  allowedOrigins: ['https://app.example'],
  authorize({ docId, token = '', headers }) {
    const [name, access = 'deny', lastsMs] = token.split(':')
    usageOf(env.Documents.idFromName(docId)).authorized++
    const identity = {
      name,
      team: headers['x-team'],
      ...(name === 'huge' && { padding: 'x'.repeat(20_000) }),
    }
    return { access, identity, expiresAt: lastsMs && new Date(Date.now() + Number(lastsMs)) }
  },
  // Applied twice, this would show.
  presence: ({ state, identity }) => ({ ...state, by: (state.by ?? '') + identity.name }),
})

export class Documents extends counted(withSync(DurableObject, options)) {
  constructor(ctx, env) {
    super(ctx, env)
    const { sync, usage } = this
    const note = (...words) => usage.events.push(words.join(' '))
    sync.on('connect', ({ identity, resumed }) => note(resumed ? 'resume' : 'connect', identity.name))
    sync.on('disconnect', ({ identity }) => note('disconnect', identity.name))
    sync.on('change', ({ identity }) => note('change', identity?.name ?? 'server'))
    sync.on('refusal', ({ reason }) => note('refusal', reason.code))
    sync.on('error', (error) => note('error', error.message))
    if (usage.onWaking) void this.append(...usage.onWaking)
  }

  async append(docId, text) {
    const handle = this.sync.context.open(docId)
    handle.doc.getText().insert(0, text)
    await handle.flush()
    handle.close()
  }

  appendOnWaking(docId, text) {
    this.usage.onWaking = [docId, text]
  }

  remove(docId) {
    return this.sync.context.delete(docId)
  }

  setAccess(docId, name, access) {
    return this.sync.setAccess({ docId, identity: { name } }, access)
  }

  setPeerAccess(docId, name, access) {
    this.sync.connections(docId).find(({ identity }) => identity.name === name).peerAccess = access
  }

  broadcast(docId, payload) {
    this.sync.broadcastStateless(docId, payload)
  }

  query(_, sql) {
    return this.ctx.storage.sql.exec(sql)
  }
}

export class Bare extends DurableObject {
  checkStorage() {
    return checkStorage(() => durableObjectStorage(this.ctx.storage, { writeIntervalMs: 0 }))
  }

  make(_, given) {
    const Made = withSync(Object, JSON.parse(given))
    new Made(this.ctx, this.env)
  }
}

export class WithoutSqlite extends Bare {}

export default {
  async fetch(request, env) {
    const { pathname, searchParams } = new URL(request.url)
    if (!pathname.startsWith('/call/'))
      return routeToDocument(request, env.Documents, { path: '/sync', api: { path: '/v1' } })
    const [, , className, method] = pathname.split('/')
    const values = searchParams.getAll('value')
    const id = env[className].idFromName(values[0] ?? '')
    try {
      const result = method === 'usage' ? usageOf(id) : await env[className].get(id)[method](...values)
      return Response.json(result ?? null)
    } catch (error) {
      return new Response(error.message, { status: 500 })
    }
  },
}
