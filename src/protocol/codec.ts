import { describe, SyncError } from '../base/errors.js'
import { pack, type Part } from '../base/pack.js'
import { decodeUtf8, encodeUtf8 } from '../base/utf8.js'
import type { Hello, Message, PresenceEntry } from './messages.js'

// Decoded, a frame of tiny parts takes many times its size.
const MAX_MESSAGES = 1024
const MAX_ENTRIES = 500_000

/** Bytes, and how many of them have been read. */
interface Reader {
  readonly bytes: Uint8Array
  at: number
}

const cutShort = (): Error => new Error('it is cut short')

/** A plain view, even of a Node `Buffer`. That may be part of a pool, whose other bytes are not ours to read. */
function take(reader: Reader, length: number): Uint8Array {
  const { bytes, at } = reader
  if ((reader.at += length) > bytes.length) throw cutShort()
  return new Uint8Array(bytes.buffer, bytes.byteOffset + at, length)
}

interface Field<T> {
  write(parts: Part[], value: T): void
  read(reader: Reader): T
}

const uint: Field<number> = {
  write: (parts, value) => parts.push(value),
  read(reader) {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = reader.bytes[reader.at++]
      if (byte === undefined) throw cutShort()
      value += (byte & 127) * scale
      if (!Number.isSafeInteger(value)) throw new Error('a number is out of range')
      if (byte < 128) return value
    }
  },
}

const buffer: Field<Uint8Array> = {
  write: (parts, bytes) => parts.push(bytes.length, bytes),
  read: (reader) => take(reader, uint.read(reader)),
}

const text: Field<string> = {
  write: (parts, value) => buffer.write(parts, encodeUtf8(value)),
  read: (reader) => decodeUtf8(buffer.read(reader)),
}

/** All that is left of the frame, unread: an app may use the same type for a message of its own. */
const rest: Field<Uint8Array> = {
  write: (parts, bytes) => parts.push(bytes),
  read: (reader) => take(reader, reader.bytes.length - reader.at),
}

/** A value sent as its index. An index from a later release reads as the first, most cautious value. */
const oneOf = <T>(...values: [T, ...T[]]): Field<T> => ({
  write: (parts, value) => parts.push(values.indexOf(value)),
  read: (reader) => values[uint.read(reader)] ?? values[0],
})
const flag = oneOf(false, true)

/** The bytes of a y-protocols awareness update. */
export function encodePresence(list: readonly PresenceEntry[]): Uint8Array {
  const parts: Part[] = [list.length]
  for (const { clientId, clock, state } of list) {
    parts.push(clientId, clock)
    text.write(parts, state)
  }
  return pack(parts)
}

const entries: Field<readonly PresenceEntry[]> = {
  write: (parts, list) => buffer.write(parts, encodePresence(list)),
  read(outer) {
    const reader = { bytes: buffer.read(outer), at: 0 }
    const list: PresenceEntry[] = []
    for (let left = uint.read(reader); left > 0; left--) {
      if (list.length === MAX_ENTRIES) throw new Error(`over ${MAX_ENTRIES} presence entries`)
      list.push({ clientId: uint.read(reader), clock: uint.read(reader), state: text.read(reader) })
    }
    return list
  },
}

const SYNC = 0
const AUTH = 2
const EXTENSION = 0x59
const HAS_SUBTYPE = [SYNC, AUTH, EXTENSION]

type Fields<M> = { [Name in Exclude<keyof M, 'type'>]: Field<M[Name]> }
type Layout = [tag: number[], fields: Record<string, Field<unknown>>]

/** Each message is its tag, then its fields in the order written here. */
const LAYOUTS: { [M in Exclude<Message, Hello> as M['type']]: [number[], Fields<M>] } & { hello: Layout } = {
  step1: [[SYNC, 0], { stateVector: buffer }],
  step2: [[SYNC, 1], { update: buffer }],
  update: [[SYNC, 2], { update: buffer }],
  presence: [[1], { entries }],
  denied: [[AUTH, 0], { reason: text }],
  // An unknown auth subtype that holds a string is the one form that every stock peer ignores.
  hello: [[AUTH, EXTENSION], { json: text }],
  'query-presence': [[3], {}],
  stateless: [[5], { payload: text }],
  status: [[8], { accepted: flag }],
  'sync-status': [[102], { rest }],
  check: [[EXTENSION, 0], { id: uint, digest: uint }],
  ack: [[EXTENSION, 1], { id: uint, verdict: oneOf('refused', 'received', 'stored', 'too-large') }],
  chunk: [[EXTENSION, 2], { id: uint, total: uint, offset: uint, bytes: buffer }],
  progress: [[EXTENSION, 3], { bytes: uint, total: uint }],
  close: [[EXTENSION, 4], { code: text, message: text, retryable: flag }],
  token: [[EXTENSION, 5], { token: text }],
  'token-request': [[EXTENSION, 6], {}],
  access: [[EXTENSION, 7], { access: oneOf('read', 'write') }],
  stamp: [[EXTENSION, 8], { from: uint, to: uint, posted: uint, saved: uint }],
  'deflated-step2': [[EXTENSION, 9], { bytes: buffer }],
}

const keyOf = (type = 0, subtype = 0): number => type + subtype * 256

const BY_TAG = new Map<number, { type: string; fields: Layout[1] }>(
  Object.entries(LAYOUTS).map(([type, [tag, fields]]) => [keyOf(...tag), { type, fields }]),
)

/** One frame that holds the given messages. */
export function encode(...messages: Message[]): Uint8Array {
  const parts: Part[] = []
  for (const message of messages) {
    const [tag, fields] = LAYOUTS[message.type] as Layout
    const values = (message.type === 'hello' ? writeHello(message) : message) as Record<string, unknown>
    parts.push(...tag)
    for (const name in fields) fields[name]?.write(parts, values[name])
  }
  return pack(parts)
}

/**
 * The messages of one frame, all read before any is acted on. An unknown message is skipped together
 * with the rest of its frame, since nothing says where it ends.
 */
export function decode(frame: Uint8Array): Message[] {
  const reader = { bytes: frame, at: 0 }
  const messages: Message[] = []
  try {
    do {
      const type = uint.read(reader)
      const layout = type < 256 && BY_TAG.get(keyOf(type, HAS_SUBTYPE.includes(type) ? uint.read(reader) : 0))
      if (!layout) break
      const values: Record<string, unknown> = { type: layout.type }
      for (const name in layout.fields) values[name] = layout.fields[name]?.read(reader)
      const message = layout.type === 'hello' ? readHello(values.json as string) : (values as Message)
      if (message && messages.push(message) > MAX_MESSAGES) throw new Error(`over ${MAX_MESSAGES} messages`)
      // y-sweet's client puts a payload after this message, which has none.
      if (layout.type === 'query-presence') break
    } while (reader.at < frame.length)
  } catch (error) {
    const problem = frame.length ? describe(error) : 'it is empty'
    throw new SyncError('invalid-frame', `Cannot read a frame (${problem}); is the peer a Yjs provider?`)
  }
  return messages
}

function writeHello({ version, capabilities, role, maxBytes }: Hello): { json: string } {
  return { json: JSON.stringify({ ysync: version, can: capabilities, role, max: maxBytes }) }
}

/** Anything else under the hello's tag is someone else's extension, and is ignored as a stock peer would. */
function readHello(json: string): Hello | undefined {
  try {
    const { ysync: version, can, role, max } = JSON.parse(json) as Record<string, unknown>
    if (typeof version !== 'number' || !Array.isArray(can)) return undefined
    const capabilities = can.filter((name) => typeof name === 'string')
    const maxBytes = typeof max === 'number' ? max : undefined
    return {
      type: 'hello',
      version,
      capabilities,
      role: typeof role === 'string' ? role : undefined,
      maxBytes,
    }
  } catch {
    return undefined
  }
}

/** Presence with no entries: it changes nothing, and resets the silence timer of every stock client. */
export const KEEP_ALIVE = encode({ type: 'presence', entries: [] })
