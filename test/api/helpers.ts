import * as Y from 'yjs'
import type { ServerOptions } from 'ysync-connector/server'
import { docWith, started } from '../server/helpers.js'

export const updateOf = (words: string) => Y.encodeStateAsUpdate(docWith(words))

/** The update that a change to a document makes. */
export function change(doc: Y.Doc, edit: (text: Y.Text) => void): Uint8Array {
  let update
  doc.once('update', (made) => (update = made))
  doc.transact(() => edit(doc.getText('body')))
  return update
}

/** A client of the API at a URL. Its token is the access that it wants. */
export function caller(base: string, send: (request: Request) => Promise<Response> = fetch) {
  const call = (method: string, path: string, body?, headers: Record<string, string> = {}) =>
    send(
      new Request(`${base}/documents${path}`, {
        method,
        body,
        headers: { authorization: 'Bearer manage', ...headers },
        duplex: 'half',
      } as RequestInit),
    )
  const get = (path: string, headers?) => call('GET', path, undefined, headers)
  return {
    call,
    get,
    post: (path: string, body?, headers?) => call('POST', path, body, headers),
    json: async (path: string) => (await get(path)).json(),
    text: async (path = '/a') => (await (await get(`${path}?roots=body:text`)).json()).body,
    etag: async (path = '/a') => (await call('HEAD', path)).headers.get('etag'),
  }
}

export const byToken = ({ token = 'deny' }) => ({ access: token as never, identity: token })

/** A listening server with the API, and a client of it. */
export async function withApi(options: ServerOptions = {}) {
  const base = await started({ api: true, authorize: byToken, ...options })
  return { ...base, ...caller(`${base.http}/api`) }
}

/** An answer's status and, if it is an error, its code. */
export async function outcome(answer: Response | Promise<Response>): Promise<string> {
  const response = await answer
  return response.status < 400
    ? String(response.status)
    : `${response.status} ${(await response.json()).code}`
}

export const as = (token: string) => ({ authorization: `Bearer ${token}` })
