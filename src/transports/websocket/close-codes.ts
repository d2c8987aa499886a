import { describe, isErrorCode, SyncError, type SyncErrorCode } from '../../base/errors.js'

const NORMAL = 1000
const TOO_BIG = 1009
const RESTARTING = 1012
const TRY_LATER = 1013
/** y-websocket 3 stops reconnecting on 4400-4499, so only final reasons go there. */
const FINAL = 4400
const UNAUTHORIZED = 4401
const FORBIDDEN = 4403
/** In that range, but Hocuspocus means a time-out by it. */
const TIMED_OUT = 4408

type CloseFrame = [code: number, text: string]

/**
 * The code and text to close a WHATWG socket with, which may send only 1000 and 3000-4999. The text is the
 * error's code, and never its message.
 */
export function toWebCloseFrame(reason: unknown): CloseFrame {
  if (!(reason instanceof SyncError) || reason.code === 'closed') return [NORMAL, '']
  const { code, retryable } = reason
  // A damaged document is final for the code that held it; its peers can come back to a sound one.
  if (retryable || code === 'document-damaged') return [NORMAL, code]
  return [code === 'unauthorized' ? FORBIDDEN : FINAL, code]
}

/** The same for a socket that may send any code. */
export function toCloseFrame(reason: unknown): CloseFrame {
  const [code, text] = toWebCloseFrame(reason)
  if (code !== NORMAL || !text) return [code, text]
  return [text === 'shutting-down' ? RESTARTING : TRY_LATER, text]
}

export function fromCloseFrame(status = NORMAL, text = ''): SyncError {
  const isFinal = status === TOO_BIG || (status >= FINAL && status < FINAL + 100 && status !== TIMED_OUT)
  let code: SyncErrorCode = isFinal ? 'refused' : 'disconnected'
  if (isErrorCode(text)) code = text
  else if (status === TOO_BIG) code = 'limit-exceeded'
  else if (status === UNAUTHORIZED || status === FORBIDDEN) code = 'unauthorized'
  const message = `The socket closed with code ${status} ${JSON.stringify(text)}`
  return new SyncError(code, message, { retryable: !isFinal })
}

/** A browser does not say why a socket failed. */
export function fromSocketError(cause: unknown, code: SyncErrorCode = 'transport-failed'): SyncError {
  return new SyncError(code, `The socket failed: ${describe(cause ?? 'is the server up?')}`, { cause })
}
