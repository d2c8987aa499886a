// The Worker that measure.ts runs: this library, and y-partyserver set up to hibernate and to store in the same SQLite.
import { DurableObject } from 'cloudflare:workers'
import { YServer } from 'y-partyserver'
import * as Y from 'yjs'
import { withSync } from 'ysync-connector/cloudflare'
import { counted, usageOf } from './usage.js'

export const Ysync = counted(withSync(DurableObject))

export const Party = counted(
  class extends YServer {
    static options = { hibernate: true }

    async onLoad() {
      const { sql } = this.ctx.storage
      sql.exec('CREATE TABLE IF NOT EXISTS document (id INTEGER PRIMARY KEY, bytes BLOB)')
      for (const { bytes } of sql.exec('SELECT bytes FROM document'))
        Y.applyUpdate(this.document, new Uint8Array(bytes))
    }

    async onSave() {
      this.ctx.storage.sql.exec('REPLACE INTO document VALUES (1, ?)', Y.encodeStateAsUpdate(this.document))
    }
  },
)

export default {
  fetch(request, env) {
    const [, className, room, usage] = new URL(request.url).pathname.split('/')
    const id = env[className].idFromName(room)
    if (usage) return Response.json(usageOf(id))
    const forwarded = new Request(`http://object/${room}`, request)
    forwarded.headers.set('x-partykit-room', room)
    return env[className].get(id).fetch(forwarded)
  },
}
