import { DurableObject } from 'cloudflare:workers'
import { durableObjectStorage, routeToDocument, withSync } from 'ysync-connector/cloudflare'

interface Env {
  DOCUMENTS: DurableObjectNamespace<Documents>
  SECRET: string
}

export class Documents extends withSync(DurableObject<Env>, (env) => ({
  authorize: ({ token }) => ({ access: token === env.SECRET ? 'write' : 'read', identity: { id: 1 } }),
})) {
  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env)
    this.sync.on('connect', ({ identity }) => identity?.id.toFixed())
    // @ts-expect-error The identity's type comes from `authorize`.
    this.sync.on('connect', ({ identity }) => identity?.name)
  }

  override async fetch(request: Request): Promise<Response> {
    return request.method === 'POST' ? new Response(this.env.SECRET) : super.fetch(request)
  }

  async size(docId: string): Promise<number | undefined> {
    return (await durableObjectStorage(this.ctx.storage).stat(docId))?.sizeBytes
  }
}

export class Plain extends withSync(DurableObject) {}

export default {
  async fetch(request, env) {
    const size: number | undefined = await env.DOCUMENTS.getByName('notes').size('notes')
    return size ? routeToDocument(request, env.DOCUMENTS) : new Response()
  },
} satisfies ExportedHandler<Env>
