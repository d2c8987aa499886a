import * as decoding from 'lib0/decoding'
import * as encoding from 'lib0/encoding'
import { describe, SyncError } from '../base/errors.js'
import { pack } from '../base/pack.js'
import { decode, KEEP_ALIVE } from './codec.js'
import type { Access, Message } from './messages.js'

/** The messages that open, authorise and close a document. All others are plain frames behind a name. */
export type Control =
  | { type: 'token'; token: string; version?: string | undefined }
  | { type: 'token-request' }
  | { type: 'access'; access: Access }
  | { type: 'denied'; reason: string }
  | { type: 'close'; reason?: string | undefined }

const SYNC = 0
const AUTH = 2
const SYNC_REPLY = 4
const CLOSE = 7
const EXTENSION = 0x59
const [TOKEN, DENIED, AUTHENTICATED] = [0, 1, 2]

/** These two are whole frames, with no name. */
export const PING = 9
export const PONG = Uint8Array.of(10)

/** What our token frame holds where a version 4 provider puts its version. */
export const OWN_VERSION = 'ysync'
/** The reason with which a server confirms that the client closed a document. */
export const CLOSE_CONFIRMED = 'provider_initiated'
export const MAX_NAME_BYTES = 4096

/** The bytes in front of every frame of one document. */
export const encodeName = (name: string): Uint8Array =>
  encoding.encode((encoder) => encoding.writeVarString(encoder, name))

/** A version 4 provider may add a zero byte and a session id, to hold one document twice on a socket. */
export const docIdOf = (name: string): string => name.split('\0', 1)[0] ?? name

export const withName = (prefix: Uint8Array, payload: Uint8Array): Uint8Array => pack([prefix, payload])

export function hasName(prefix: Uint8Array, frame: Uint8Array): boolean {
  for (let at = prefix.length - 1; at >= 0; at--) if (frame[at] !== prefix[at]) return false
  return true
}

export function splitName(frame: Uint8Array): [name: string, payload: Uint8Array] {
  return reading(frame, (decoder) => [readText(decoder, MAX_NAME_BYTES), frame.subarray(decoder.pos)])
}

export const isStep1 = (payload: Uint8Array): boolean => payload[0] === SYNC && payload[1] === 0

export const isHello = (payload: Uint8Array): boolean => payload[0] === AUTH && payload[1] === EXTENSION

/**
 * On its own, a Hocuspocus server takes our hello for a token, or logs it as an error. But it reads only
 * the first message of a frame, and a ysync peer reads them all. So the hello goes behind one that says nothing.
 */
export const hideHello = (hello: Uint8Array): Uint8Array => pack([KEEP_ALIVE, hello])

/** A sync reply is a sync message under another number. */
export const asPlain = (payload: Uint8Array): Uint8Array =>
  payload[0] === SYNC_REPLY ? pack([SYNC, payload.subarray(1)]) : payload

/** The control message in a payload, if that is what it holds. */
export function decodeControl(payload: Uint8Array): Control | undefined {
  const type = payload[0]
  const subtype = payload[1]
  if (type === CLOSE) return { type: 'close', reason: readTexts(payload.subarray(1))[0] }
  if (type !== AUTH || subtype === undefined || subtype > AUTHENTICATED) return undefined
  const [text, version] = readTexts(payload.subarray(2))
  if (subtype === DENIED) return { type: 'denied', reason: text ?? '' }
  if (subtype === AUTHENTICATED) return { type: 'access', access: text === 'readonly' ? 'read' : 'write' }
  return text === undefined ? { type: 'token-request' } : { type: 'token', token: text, version }
}

export function encodeControl(control: Control): Uint8Array {
  switch (control.type) {
    case 'token':
      return writeTexts([AUTH, TOKEN], control.token, control.version)
    case 'token-request':
      return writeTexts([AUTH, TOKEN])
    case 'denied':
      return writeTexts([AUTH, DENIED], control.reason)
    case 'access':
      return writeTexts([AUTH, AUTHENTICATED], control.access === 'read' ? 'readonly' : 'read-write')
    case 'close':
      return writeTexts([CLOSE], control.reason)
  }
}

/** The message in a plain frame, if it is one of the three that Hocuspocus writes in its own way. */
export function decodeAuth(frame: Uint8Array): Message | undefined {
  const subtype = frame[1] ?? 0
  return frame[0] === EXTENSION && subtype >= 5 && subtype <= 7 ? decode(frame)[0] : undefined
}

function writeTexts(tag: number[], ...texts: (string | undefined)[]): Uint8Array {
  return encoding.encode((encoder) => {
    for (const byte of tag) encoding.write(encoder, byte)
    for (const text of texts) if (text !== undefined) encoding.writeVarString(encoder, text)
  })
}

function readTexts(bytes: Uint8Array): (string | undefined)[] {
  return reading(bytes, (decoder) => {
    const next = (): string | undefined => (decoding.hasContent(decoder) ? readText(decoder) : undefined)
    return [next(), next()]
  })
}

/** A frame may be a view of a pooled buffer, whose other bytes are not ours to read. */
function readText(decoder: decoding.Decoder, maxBytes = Infinity): string {
  const length = decoding.peekVarUint(decoder)
  if (length > maxBytes) throw new Error(`its name is over ${maxBytes} bytes`)
  const text = length < decoder.arr.length - decoder.pos ? decoding.readVarString(decoder) : undefined
  if (text === undefined || decoder.pos > decoder.arr.length) throw new Error('it is cut short')
  return text
}

function reading<T>(bytes: Uint8Array, read: (decoder: decoding.Decoder) => T): T {
  try {
    return read(decoding.createDecoder(bytes))
  } catch (error) {
    const message = `Cannot read a frame (${describe(error)}); does the peer speak the Hocuspocus protocol?`
    throw new SyncError('invalid-frame', message)
  }
}
