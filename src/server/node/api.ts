import type { IncomingMessage, Server as HttpServer, ServerResponse } from 'node:http'
import { SyncError } from '../../base/errors.js'
import type { Api } from '../api/api.js'
import { splitTarget } from './mount.js'
import { intercept } from './requests.js'

/** The APIs on each host. One that hid another would change the wrong server's documents. */
const mounted = new WeakMap<HttpServer, Set<Api<IncomingMessage>>>()

/** Throws if another server's API has this one's path on a host. */
export function checkApiPath(host: HttpServer, api: Api<IncomingMessage>): void {
  if (![...(mounted.get(host) ?? [])].some((other) => other !== api && other.path === api.path)) return
  throw new SyncError(
    'invalid-argument',
    `A server's API is at ${JSON.stringify(api.path)}; use another api.path`,
  )
}

/**
 * Takes the HTTP API's requests on a host. Returns a function that stops, and that resolves once those
 * under way have their answers.
 */
export function takeApiRequests(host: HttpServer, api: Api<IncomingMessage>): () => Promise<unknown> {
  const answering = new Set<Promise<unknown>>()
  const serve = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const answer = await api.answer(toRequest(request), request)
    const body = Buffer.from(await answer.arrayBuffer())
    response.statusCode = answer.status
    response.setHeaders(answer.headers).end(body)
    // What is left of the body is dropped: a client may not look at the answer before it has sent all.
    request.resume()
  }
  const stop = intercept(host, (request, response) => {
    // A `Request` cannot have the method TRACE.
    if (request.method === 'TRACE' || !api.owns(splitTarget(request)[0])) return false
    const done: Promise<unknown> = serve(request, response)
      .catch(() => response.destroy())
      .then(() => answering.delete(done))
    answering.add(done)
    return true
  })
  mounted.set(host, (mounted.get(host) ?? new Set()).add(api))
  return () => {
    stop()
    mounted.get(host)?.delete(api)
    return Promise.all(answering)
  }
}

function toRequest(request: IncomingMessage): Request {
  const { method, url } = request
  const headers = Object.entries(request.headers).map(([name, value]): [string, string] => [
    name,
    String(value),
  ])
  const body = method === 'POST' ? bodyOf(request) : null
  return new Request(`http://localhost${url}`, { method, headers, body, duplex: 'half' } as RequestInit)
}

/** Reads nothing until it is asked to. Unlike `Readable.toWeb`, it leaves the socket open when cancelled. */
function bodyOf(request: IncomingMessage): ReadableStream<Uint8Array> {
  const pieces = request.iterator({ destroyOnReturn: false }) as AsyncIterator<Buffer, undefined>
  return new ReadableStream(
    {
      async pull(controller) {
        const { done, value } = await pieces.next()
        if (done) controller.close()
        else controller.enqueue(value)
      },
      async cancel() {
        await pieces.return?.()
      },
    },
    { highWaterMark: 0 },
  )
}
