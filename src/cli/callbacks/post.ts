import { createHmac } from 'node:crypto'
import * as http from 'node:http'
import * as https from 'node:https'

export interface Endpoint {
  url: URL
  /** Covers the whole exchange. 0 means no limit. */
  timeoutMs: number
  secret: string | undefined
}

/** Gives the answer's status, or rejects if there is none. A redirect is not followed. */
export function post({ url, timeoutMs, secret }: Endpoint, body: string): Promise<number> {
  const { request } = url.protocol === 'https:' ? https : http
  const headers = {
    'Content-Type': 'application/json',
    'Content-Length': Buffer.byteLength(body),
    ...(secret === undefined ? {} : signature(secret, body)),
  }
  return new Promise((resolve, reject) => {
    const outgoing = request(url, { method: 'POST', headers }, (answer) => {
      resolve(answer.statusCode ?? 0)
      answer.resume()
    })
    const giveUp = (): void => void outgoing.destroy(new Error(`no answer in ${timeoutMs} ms`))
    const timer = timeoutMs > 0 ? setTimeout(giveUp, timeoutMs) : undefined
    outgoing.on('error', reject).on('close', () => clearTimeout(timer))
    outgoing.end(body)
  })
}

/** The time is signed too, so that a receiver can refuse an old request that is played again. */
function signature(secret: string, body: string): Record<string, string> {
  const timestamp = String(Math.floor(Date.now() / 1000))
  const digest = createHmac('sha256', secret).update(`${timestamp}.`).update(body).digest('hex')
  return { 'X-Ysync-Timestamp': timestamp, 'X-Ysync-Signature': `sha256=${digest}` }
}
