import { SyncError, toSyncError, type SyncErrorCode } from '../../base/errors.js'

/** An error whose code alone does not give the right status. */
export class HttpError extends SyncError {
  constructor(
    readonly status: number,
    code: SyncErrorCode,
    message: string,
    readonly headers: Record<string, string> = {},
  ) {
    super(code, message)
  }
}

const STATUSES: Partial<Record<SyncErrorCode, number>> = {
  'invalid-argument': 400,
  'invalid-update': 400,
  refused: 400,
  'access-expired': 401,
  unauthorized: 403,
  'read-only': 403,
  'not-found': 404,
  'document-deleted': 409,
  'document-reset': 409,
  'document-changed': 412,
  'document-too-large': 413,
  timeout: 504,
}

/** With these, a fault on this side says nothing of it that a client may not know. */
const SHOWN: readonly SyncErrorCode[] = ['shutting-down', 'disconnected', 'timeout']

export const badRequest = (message: string): SyncError => new SyncError('invalid-argument', message)

export const jsonText = (text: string, status = 200, headers: Record<string, string> = {}): Response =>
  new Response(`${text}\n`, { status, headers: { ...headers, 'Content-Type': 'application/json' } })

export const json = (value: unknown, status?: number, headers?: Record<string, string>): Response =>
  jsonText(JSON.stringify(value), status, headers)

export interface Failure {
  error: SyncError
  response: Response
  /** Whether the fault is on this side, so that the client is told only its code. */
  isOurs: boolean
}

export function toFailure(thrown: unknown): Failure {
  const error = toSyncError(thrown, 'transport-failed', 'A request of the HTTP API failed')
  const { code } = error
  const given = error instanceof HttpError ? error : undefined
  const status = given?.status ?? STATUSES[code] ?? (error.retryable ? 503 : 500)
  const isOurs = !given && status >= 500 && !SHOWN.includes(code)
  const message = isOurs ? 'The server could not do that; its log has the cause' : error.message
  const headers = given?.headers ?? {
    ...(status === 401 && { 'WWW-Authenticate': 'Bearer' }),
    ...(status === 503 && { 'Retry-After': '1' }),
  }
  return { error, isOurs, response: json({ code, message }, status, headers) }
}
