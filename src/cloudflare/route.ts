import { SyncError } from '../base/errors.js'
import { docIdBelow, toPrefix } from '../server/accept/paths.js'
import type { RouteOptions } from '../server/web/server.js'
import type { ObjectNamespace } from './platform.js'

/**
 * Passes a client's request from your Worker to the object that has its document's id as its name. It answers
 * 404 for a URL outside `path`, and 426 for a request that is no WebSocket upgrade.
 */
export async function routeToDocument<Id>(
  request: Request,
  namespace: ObjectNamespace<Id>,
  { path = '/' }: RouteOptions = {},
): Promise<Response> {
  if (typeof (namespace as Partial<ObjectNamespace> | undefined)?.idFromName !== 'function') {
    const message =
      "routeToDocument needs a binding to Durable Objects; check its name in Wrangler's configuration"
    throw new SyncError('invalid-argument', message)
  }
  const url = new URL(request.url)
  const docId = docIdBelow(toPrefix(path), url.pathname)
  if (docId === undefined) return new Response(null, { status: 404 })
  // The object takes the whole path for the id.
  url.pathname = `/${encodeURIComponent(docId)}`
  return (
    refuseUnlessUpgrade(request) ??
    namespace.get(namespace.idFromName(docId)).fetch(new Request(url, request))
  )
}

export function refuseUnlessUpgrade({ method, headers }: Request): Response | undefined {
  if (method === 'GET' && headers.get('upgrade')?.toLowerCase() === 'websocket') return undefined
  return new Response('Connect with a WebSocket\n', { status: 426, headers: { Upgrade: 'websocket' } })
}
