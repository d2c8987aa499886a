import { SyncError } from '../../base/errors.js'

// URLs are changed as text here, since React Native's URL has no setters, and its `href` may gain a slash.

/** The message leaves the URL out, since it may hold a secret. */
export function parseServerUrl(target: string | URL | undefined): string {
  try {
    let url = String(target).trim()
    const { href } = new URL(url, (globalThis as { location?: Location }).location?.href)
    if (!/^(ws|http)s?:\/\//.test(url)) url = href
    url = url.replace(/^http/, 'ws').replace(/#.*/, '')
    if (target !== undefined && /^wss?:/.test(url)) return url
  } catch {
    // Refused below.
  }
  throw new SyncError('invalid-argument', 'Pass a WebSocket, a ws:// or wss:// URL, or in a page a path')
}

/**
 * Appends the id as y-websocket does, so that both reach the same room. Escaped besides is what a URL
 * would read as something else, or drop. A parameter replaces its namesake in the server's URL.
 */
export function documentUrl(server: string, docId: string, params: Record<string, string>): string {
  if (/(^|\/)\.\.?(\/|$)|[\ud800-\udfff]/u.test(docId)) {
    const message = `${JSON.stringify(docId)} cannot be in a URL: avoid "." and ".." segments and lone surrogates`
    throw new SyncError('invalid-argument', message)
  }
  const [path = '', own = ''] = server.split(/\?(.*)/)
  const query = [
    ...own.split('&').filter((pair) => pair && !Object.keys(params).includes(pair.replace(/=.*/, ''))),
    ...Object.entries(params).map((pair) => pair.map(encodeURIComponent).join('=')),
  ].join('&')
  const room = docId.replace(/[^!-~]|[%?#\\"<>`{}]/gu, encodeURIComponent)
  return `${path.replace(/\/+$/, '')}/${room}${query && '?'}${query}`
}
