import { ignore } from '../../base/promises.js'
import { explain, quote, refusal } from '../output.js'
import type { Settings } from '../settings.js'
import { signToken } from '../token.js'
import { serverUrl } from '../values.js'

const TOKEN_LIFE_SECONDS = 300
const ANSWER_WITHIN_MS = 120_000

export interface ServerApi {
  name: string
  delete(docId: string): Promise<void>
}

/** The HTTP API at `--server`. A URL with no path stands for the default one. */
export function serverApi(flags: ReadonlyMap<string, string>, settings: Settings): ServerApi {
  const given = serverUrl(flags.get('server') ?? '', '--server')
  const origin = given.origin.replace(/^ws/, 'http')
  const base = origin + (given.pathname.replace(/(\/documents)?\/*$/, '') || '/api')

  async function remove(docId: string): Promise<void> {
    if (/^\.{0,2}$/.test(docId)) throw refusal('no URL can name it. Delete it straight in the store.')
    const claims = { user: 'delete', rights: { manage: [docId] }, lifeSeconds: TOKEN_LIFE_SECONDS }
    const token = flags.get('token')?.trim() ?? (await signToken(settings, claims))
    if (token && !/^[\x20-\x7e]+$/.test(token)) throw refusal('--token must be one line of ASCII.')
    const ask = (method: string, headers = {}): Promise<Response> =>
      fetch(`${base}/documents/${encodeURIComponent(docId)}`, {
        method,
        headers: { ...headers, ...(token && { authorization: `Bearer ${token}` }) },
        redirect: 'manual',
        signal: AbortSignal.timeout(ANSWER_WITHIN_MS),
      }).catch((error: unknown) => {
        throw refusal(`there is no answer from ${origin} (${explain((error as Error).cause ?? error)}).`)
      })
    // The API deletes a mistyped id without complaint. One that it cannot read may be damaged, and can go.
    const found = await ask('GET', { 'if-none-match': '*' })
    if (found.status !== 304 && found.status < 500) throw refusal(await reasonFor(found, base))
    const deleted = await ask('DELETE')
    if (deleted.status !== 204) throw refusal(await reasonFor(deleted, base))
  }

  return {
    name: `the server at ${origin}`,
    delete: (docId) =>
      remove(docId).catch((error: unknown) => {
        throw refusal(`Cannot delete ${quote(docId)}: ${explain(error)}`)
      }),
  }
}

async function reasonFor(response: Response, base: string): Promise<string> {
  const { status } = response
  const body: unknown = await response.json().catch(ignore)
  const { code, message } = (body ?? {}) as Record<string, unknown>
  if (typeof code !== 'string' || typeof message !== 'string') {
    return `${base} answers with status ${status}, and not as the HTTP API. Check the URL, and that the server has --api.`
  }
  const remedy = [401, 403].includes(status)
    ? ' Set YSYNC_JWT_SECRET, or give a --token with the manage right.'
    : ''
  return `${message} (${code}).${remedy}`
}
