import { isErrorCode, SyncError } from '../../base/errors.js'
import {
  CAPABILITIES,
  MAX_MESSAGE_BYTES,
  VERSION,
  type Capability,
  type Hello,
  type Message,
} from '../messages.js'
import type { Dialect } from './dialect.js'

type Close = Extract<Message, { type: 'close' }>

const MAX_REASON_LENGTH = 300

/** A peer that has sent our hello, on a transport that began in another dialect. */
export function ysync({ capabilities, maxBytes = MAX_MESSAGE_BYTES }: Hello, before: Dialect): Dialect {
  return { ...before, capabilities, maxBytes, isStock: false, countsReplies: false, denial: undefined }
}

export function ownHello(
  role: string | undefined,
  maxMessageBytes: number,
  extras: readonly Capability[] = [],
): Hello {
  const limit = Math.min(maxMessageBytes, Number.MAX_SAFE_INTEGER)
  const capabilities = [...CAPABILITIES, ...extras]
  return {
    type: 'hello',
    version: VERSION,
    capabilities,
    role,
    maxBytes: limit === MAX_MESSAGE_BYTES ? undefined : limit,
  }
}

/** The hello that a message is, or stands for. */
export function helloIn(message: Message, ownRole: string | undefined): Hello | undefined {
  // Only a ysync peer sends these, so its hello was lost.
  if (message.type === 'check' || message.type === 'chunk') return ownHello(undefined, Infinity)
  // Two that dialled have met through a relay, where others hear them too.
  if (message.type === 'hello' && (ownRole !== 'dialled' || message.role !== ownRole)) return message
  return undefined
}

export function closeFor({ code, message, retryable, cause }: SyncError): Close {
  // A message with a cause quotes code that is not ours, and may hold anything.
  const shown = cause === undefined ? message.slice(0, MAX_REASON_LENGTH) : code
  // A damaged document is final for the code that held it; its peers can come back to a sound one.
  return { type: 'close', code, message: shown, retryable: retryable || code === 'document-damaged' }
}

export function reasonIn({ code, message, retryable }: Close): SyncError {
  const text = `The peer closed the connection: ${JSON.stringify(message.slice(0, MAX_REASON_LENGTH))}`
  return new SyncError(isErrorCode(code) ? code : 'refused', text, { retryable })
}
