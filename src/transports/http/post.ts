import { describe, SyncError } from '../../base/errors.js'
import { CONTENT_TYPE, NO_SESSION } from './protocol.js'

/** The server, or something in its place, has answered, and asking again will not change that. */
export class Refusal extends SyncError {}

/** Requests that follow one another. Each has its own signal, since Node's `fetch` leaves a listener on it. */
export class RequestLine {
  #isAborted = false
  #current: AbortController | undefined

  isAborted(): boolean {
    return this.#isAborted
  }

  nextSignal(): AbortSignal {
    this.#current = new AbortController()
    if (this.#isAborted) this.#current.abort()
    return this.#current.signal
  }

  /** Ends the request under way, and all that follow. */
  abort(): void {
    this.#isAborted = true
    this.#current?.abort()
  }
}

/** Resolves with a good answer only. No error holds the URL or the body, since both may hold secrets. */
export async function post(url: string, init: RequestInit): Promise<Response> {
  const response = await fetch(url, { ...init, method: 'POST', redirect: 'manual' })
  const { status, headers } = response
  if (status === 200 && headers.get('content-type')?.startsWith(CONTENT_TYPE)) return response
  await response.body?.cancel()
  if (status === NO_SESSION) {
    const remedy = 'it has expired or restarted, or a balancer without affinity chose another server'
    throw new Refusal('transport-failed', `The server does not have this HTTP session: ${remedy}`)
  }
  if (status === 401 || status === 403)
    throw new Refusal('unauthorized', `The server answered HTTP ${status}`)
  const hint = status < 500 && status !== 429 ? "; check the URL, and the server's http option" : ''
  throw new SyncError('transport-failed', `The answer, with HTTP ${status}, was not the sync server's${hint}`)
}

/** Hands over a response's bytes as they come, or all at once where `fetch` has no streams. */
export async function readBody(response: Response, onBytes: (bytes: Uint8Array) => void): Promise<void> {
  const reader = response.body?.getReader()
  if (!reader) onBytes(await bytesOf(response))
  else for (let piece; !(piece = await reader.read()).done;) onBytes(piece.value)
}

export const bytesOf = async (response: Response): Promise<Uint8Array> =>
  new Uint8Array(await response.arrayBuffer())

export function toRequestError(thrown: unknown): SyncError {
  if (thrown instanceof SyncError) return thrown
  // Node's own message is only "fetch failed".
  const cause = (thrown as Error | undefined)?.cause ?? thrown
  const text = describe(cause) || describe((cause as { code?: string }).code)
  return new SyncError('transport-failed', `The request failed (${text}); is the server up?`, { cause })
}
