import { STATUS_CODES, validateHeaderName, validateHeaderValue, type IncomingMessage } from 'node:http'
import type { Duplex } from 'node:stream'
import { SyncError } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'

/** The HTTP answer to an upgrade request that is refused. */
export interface UpgradeRefusal {
  /** From 300 to 599. */
  status: number
  /** Such as `Retry-After` or `WWW-Authenticate`. */
  headers?: Record<string, string>
}

/** Looks at an upgrade request. It returns `undefined` to let it pass, or the HTTP status to refuse it with. */
export type UpgradeCheck = (
  request: IncomingMessage,
) => number | UpgradeRefusal | undefined | Promise<number | UpgradeRefusal | undefined>

/** The first refusal of a chain. An answer that is neither, such as `false`, throws and so lets nobody pass. */
export async function runChecks(
  checks: readonly UpgradeCheck[],
  request: IncomingMessage,
): Promise<UpgradeRefusal | undefined> {
  for (const check of checks) {
    const answer: unknown = await check(request)
    if (answer === undefined) continue
    const { status, headers = {} } = (
      typeof answer === 'object' ? { ...answer } : { status: answer }
    ) as UpgradeRefusal
    if (!Number.isInteger(status) || status < 300 || status > 599) {
      throw new Error('it must return undefined, or an HTTP status from 300 to 599')
    }
    for (const [name, value] of Object.entries(headers)) {
      validateHeaderName(name)
      validateHeaderValue(name, value)
    }
    return { status, headers }
  }
  return undefined
}

/** Only browsers send `Origin`, and only they can be made to connect by someone else's page. */
export function originCheck(allowedOrigins: readonly string[]): UpgradeCheck {
  const allowed = new Set(
    allowedOrigins.map((text) => {
      const origin = toOrigin(text)
      if (origin && !origin.includes('*')) return origin
      const message = `allowedOrigins takes exact origins, such as "https://example.com"; got ${JSON.stringify(text)}`
      throw new SyncError('invalid-argument', message)
    }),
  )
  return ({ headers: { origin } }) =>
    origin === undefined || allowed.has(toOrigin(origin)) ? undefined : 403
}

/** Not `URL.origin`, which is "null" for the schemes of app shells, such as `capacitor://localhost`. */
function toOrigin(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined
  return url?.host ? `${url.protocol}//${url.host}`.toLowerCase() : ''
}

export function refuseUpgrade(socket: Duplex, { status, headers }: UpgradeRefusal): void {
  const fields = Object.entries({ ...headers, Connection: 'close', 'Content-Length': '0' })
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}`,
    ...fields.map((field) => field.join(': ')),
  ]
  socket.on('error', ignore)
  socket.end(`${head.join('\r\n')}\r\n\r\n`, 'latin1', () => socket.destroy())
}
