import { SyncError } from '../../base/errors.js'

/** The message leaves the URL out, since it may hold a secret. */
export function parseServerUrl(text: string | URL): URL {
  try {
    const url = new URL(text, (globalThis as { location?: Location }).location?.href)
    url.protocol = url.protocol.replace('http', 'ws')
    url.hash = ''
    if (/^wss?:$/.test(url.protocol)) return url
  } catch {
    // Refused below.
  }
  throw new SyncError('invalid-argument', 'A server URL must start with ws:// or wss://')
}

/**
 * Appends the id as y-websocket does, so that both reach the same room. Escaped besides is what a URL
 * would read as something else, or drop.
 */
export function documentUrl(server: URL, docId: string): URL {
  if (/(^|\/)\.\.?(\/|$)|\p{Cs}/u.test(docId)) {
    const message = `${JSON.stringify(docId)} cannot be in a URL: avoid "." and ".." segments and lone surrogates`
    throw new SyncError('invalid-argument', message)
  }
  const url = new URL(server)
  url.pathname = `${url.pathname.replace(/\/+$/, '')}/${docId.replace(/[%?#\\\p{Cc} ]/gu, encodeURIComponent)}`
  return url
}
