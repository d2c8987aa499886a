import type { IncomingMessage, Server as HttpServer, ServerResponse } from 'node:http'
import { toPrefix } from '../accept/paths.js'
import { isTransportRequest, type HttpAnswer, type HttpEndpoint } from '../http/endpoint.js'
import { ownerOf } from './mount.js'

type Emit = (name: string, ...values: unknown[]) => boolean

/** Takes the HTTP transport's requests at and below a mounted path, and returns a function that stops. */
export function takeRequests(
  host: HttpServer,
  path: string,
  endpoint: HttpEndpoint<IncomingMessage>,
): () => void {
  const prefix = toPrefix(path)
  return intercept(host, (request, response) => {
    const { method, headers } = request
    const owner = method !== 'GET' && ownerOf(host, request)
    if (!owner || owner.prefix !== prefix || !isTransportRequest(method, owner.query)) return false
    const { docId, query } = owner
    void endpoint
      .answer({ original: request, method, docId, headers, query, readBody: (max) => readBody(request, max) })
      .then((answer) => respond(response, answer))
      // A lenient parser can let in a header that Node then refuses to send back.
      .catch(() => response.destroy())
    return true
  })
}

/** Keeps from a host's listeners the requests that `take` says yes to. Returns a function that stops. */
export function intercept(
  host: HttpServer,
  take: (request: IncomingMessage, response: ServerResponse) => boolean,
): () => void {
  let isOn = true
  // Every listener hears every request, so only from here can one be kept from the app, which would answer 404.
  const emit = host.emit.bind(host) as Emit
  const filtered: Emit = (name, ...values) =>
    (isOn && name === 'request' && take(...(values as Parameters<typeof take>))) || emit(name, ...values)
  host.emit = filtered
  return () => (isOn = false)
}

function readBody(request: IncomingMessage, maxBytes: number): Promise<Uint8Array | undefined> {
  return new Promise((resolve) => {
    const pieces: Buffer[] = []
    let bytes = 0
    request.on('data', (piece: Buffer) => {
      if ((bytes += piece.length) <= maxBytes) pieces.push(piece)
      else resolve(undefined)
    })
    request.on('end', () => resolve(Buffer.concat(pieces)))
    request.on('close', () => resolve(undefined))
  })
}

/** A body is at most one window long, so it needs no backpressure. */
async function respond(response: ServerResponse, { status, headers, body = '' }: HttpAnswer): Promise<void> {
  response.statusCode = status
  for (const [name, value] of Object.entries(headers ?? {})) response.setHeader(name, value)
  if (typeof body === 'string' || body instanceof Uint8Array) return void response.end(body)
  response.on('close', () => body.close())
  for (let pieces: Uint8Array[]; (pieces = await body.receiveAll()).length;) {
    for (const piece of pieces) response.write(piece)
  }
  response.end()
}
