import { SyncError } from '../base/errors.js'
import { docIdBelow, toPrefix } from '../server/accept/paths.js'
import { decodeDocId } from '../server/access/doc-id.js'
import { json } from '../server/api/answers.js'
import { resolveApiPath, type ApiOptions } from '../server/api/options.js'
import type { RouteOptions } from '../server/web/server.js'
import type { ObjectNamespace } from './platform.js'

/**
 * Passes a client's request from your Worker to the object that has its document's id as its name. It answers
 * 404 for a URL outside `path`, and 426 for a request that is no WebSocket upgrade. With `api` it also passes
 * on the requests of the HTTP API, for objects that have that option too.
 */
export async function routeToDocument<Id>(
  request: Request,
  namespace: ObjectNamespace<Id>,
  { path = '/', api }: RouteOptions & { api?: boolean | ApiOptions | undefined } = {},
): Promise<Response> {
  if (typeof (namespace as Partial<ObjectNamespace> | undefined)?.idFromName !== 'function') {
    const message =
      "routeToDocument needs a binding to Durable Objects; check its name in Wrangler's configuration"
    throw new SyncError('invalid-argument', message)
  }
  const url = new URL(request.url)
  const pass = (docId: string, pathname: string): Promise<Response> => {
    url.pathname = pathname
    return namespace.get(namespace.idFromName(docId)).fetch(new Request(url, request))
  }
  const apiPath = api && !request.headers.has('upgrade') && resolveApiPath(api)
  if (apiPath && `${url.pathname}/`.startsWith(`${apiPath}/`)) {
    const rest = url.pathname.slice(apiPath.length)
    const [, id] = rest.split('/')
    if (id) return pass(decodeDocId(id), resolveApiPath(true) + rest)
    return json({ code: 'not-found', message: 'Durable Objects have no list of documents' }, 404)
  }
  const docId = docIdBelow(toPrefix(path), url.pathname)
  if (docId === undefined) return new Response(null, { status: 404 })
  // The object takes the whole path for the id.
  return refuseUnlessUpgrade(request) ?? pass(docId, `/${encodeURIComponent(docId)}`)
}

export function refuseUnlessUpgrade({ method, headers }: Request): Response | undefined {
  if (method === 'GET' && headers.get('upgrade')?.toLowerCase() === 'websocket') return undefined
  return new Response('Connect with a WebSocket\n', { status: 426, headers: { Upgrade: 'websocket' } })
}
