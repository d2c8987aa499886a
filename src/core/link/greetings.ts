import { isErrorCode, SyncError } from '../../base/errors.js'
import { encode } from '../../protocol/codec.js'
import {
  CAPABILITIES,
  MAX_MESSAGE_BYTES,
  VERSION,
  type Hello,
  type Message,
} from '../../protocol/messages.js'
import { endedBy, type Link } from './link.js'
import { sharedFrame } from './shared-frame.js'

type Close = Extract<Message, { type: 'close' }>

const MAX_REASON_LENGTH = 300

export function helloFrom({ room, transport: { role } }: Link): Uint8Array {
  const { limits } = room.ctx
  const limit = Math.min(limits.maxMessageBytes, Number.MAX_SAFE_INTEGER)
  const maxBytes = limit === MAX_MESSAGE_BYTES ? undefined : limit
  const hello: Hello = { type: 'hello', version: VERSION, capabilities: CAPABILITIES, role, maxBytes }
  return role === 'accepted' ? sharedFrame(limits, hello) : encode(hello)
}

/** The hello that a message is, or stands for. */
export function helloIn(message: Message, { transport }: Link): Hello | undefined {
  // Only a ysync peer sends these, so its hello was lost.
  if (message.type === 'check' || message.type === 'chunk') {
    return { type: 'hello', version: VERSION, capabilities: CAPABILITIES, maxBytes: Infinity }
  }
  // Two that dialled have met through a relay, where others hear them too.
  const isRelayed = transport.role === 'dialled' && message.type === 'hello' && message.role === 'dialled'
  return message.type === 'hello' && !isRelayed ? message : undefined
}

export function closeFor({ code, message, retryable, cause }: SyncError): Close {
  // A message with a cause quotes code that is not ours, and may hold anything.
  const shown = cause === undefined ? message.slice(0, MAX_REASON_LENGTH) : code
  // A damaged document is final for the code that held it; its peers can come back to a sound one.
  return { type: 'close', code, message: shown, retryable: retryable || code === 'document-damaged' }
}

export function reasonIn({ code, message, retryable }: Close): SyncError {
  const text = `The peer closed the connection: ${JSON.stringify(message.slice(0, MAX_REASON_LENGTH))}`
  return endedBy(new SyncError(isErrorCode(code) ? code : 'refused', text, { retryable }))
}
