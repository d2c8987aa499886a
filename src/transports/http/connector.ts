import { systemClock } from '../../base/clock.js'
import { checkNames, SyncError } from '../../base/errors.js'
import { abortable, ignore } from '../../base/promises.js'
import type { Transport, TransportFactory, TransportRequest } from '../../channel/transport.js'
import { MAX_MESSAGE_BYTES } from '../../protocol/messages.js'
import { CLOSE_GRACE_MS } from '../custom/messages.js'
import { documentUrl, parseServerUrl } from '../websocket/url.js'
import { ClientSession, type Post } from './client-session.js'
import { bytesOf, post, toRequestError } from './post.js'
import { ACTION_PARAM, ID_BYTES } from './protocol.js'

/** Options of {@link httpConnector}. */
export interface HttpOptions {
  /** Query parameters to add to every request. */
  params?: Record<string, string> | undefined
  /** Headers for every request. Across origins they make a browser send preflight requests. */
  headers?: Record<string, string> | undefined
  /** Whether a browser sends cookies. Default `'include'`, as a WebSocket does. */
  credentials?: 'include' | 'same-origin' | 'omit' | undefined
}

/**
 * Syncs over plain HTTP requests, with a server that has the `http` option. It takes the same URL as
 * `webSocketConnector`, appends the document id in the same way, and reconnects by default.
 */
export function httpConnector(url: string | URL, options: HttpOptions = {}): TransportFactory {
  checkNames('option', options, ['params', 'headers', 'credentials'])
  const { params, headers, credentials = 'include' } = options
  const server = parseServerUrl(url)

  const factory: TransportFactory = (request) => {
    const { docId, token } = request
    const urlWith = (query: Record<string, string>): string =>
      documentUrl(server, docId, { ...params, ...query }).replace(/^ws/, 'http')
    return open(request, (action, init) => {
      const query = { ...(action === 'open' && token && { token }), [ACTION_PARAM]: action }
      return post(urlWith(query), { ...init, headers, credentials })
    })
  }
  return Object.assign(factory, { reconnect: true, subdocs: true })
}

async function open(request: TransportRequest, send: Post): Promise<Transport> {
  const { signal, maxMessageBytes = MAX_MESSAGE_BYTES } = request
  signal.throwIfAborted()
  const opening = new AbortController()
  const opened = send('open', { signal: opening.signal })
    .then(bytesOf)
    .then((id) => {
      if (id.length === ID_BYTES) return new ClientSession(id, send, maxMessageBytes).transport
      throw new SyncError('transport-failed', "The answer was not the sync server's; check the URL")
    })
  try {
    return await abortable(opened, signal)
  } catch (thrown) {
    // An answer that is on its way is still awaited, so that its session can be closed.
    const cancel = systemClock.after(CLOSE_GRACE_MS, () => opening.abort(), true)
    void opened.then(({ localSender }) => localSender.close(), ignore).then(cancel)
    throw thrown === signal.reason ? thrown : toRequestError(thrown)
  }
}
