import { DurableObject } from 'cloudflare:workers'
import { routeToDocument, withSync } from 'ysync-connector/cloudflare'

export class Documents extends withSync(DurableObject, (env) => ({
  authorize: ({ token }) => (token && token === env.WRITE_TOKEN ? 'write' : 'read'),
})) {}

export default {
  fetch: (request, env) => routeToDocument(request, env.DOCUMENTS),
}
