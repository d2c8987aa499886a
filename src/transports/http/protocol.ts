/**
 * What the two ends of an HTTP session agree on. Every request is a POST to the document's URL, with its
 * action in the query. All else is in the body, which proxies neither log nor strip, and which costs a
 * browser no preflight.
 */
import { pack } from '../../base/pack.js'
import type { Bytes } from '../../channel/transport.js'

/** The query parameter that marks a request as this transport's. */
export const ACTION_PARAM = 'ysync'

/**
 * - `open`: starts a session. The answer is its id.
 * - `send`: brings bytes. The answer is how many the server has in all.
 * - `close`: the same for the last bytes. It ends the session.
 * - `stream`: fetches bytes as they come, for a while.
 * - `poll`: waits for bytes, and ends with the first.
 * - `check`: the same without the wait, to learn after a failure whether the server is there.
 * - `probe`: is answered with one byte, and ended later. A proxy that buffers delivers both at once.
 */
export const ACTIONS = ['open', 'send', 'close', 'stream', 'poll', 'check', 'probe'] as const
export type Action = (typeof ACTIONS)[number]

/** The type of every good answer. It tells one from the page of a portal or a filter. */
export const CONTENT_TYPE = 'application/octet-stream'
/** The status for a session that the server does not have. */
export const NO_SESSION = 410
export const PROBE_MS = 1000
/** The most that one request or response carries: under the body limits of proxies, and quick on a slow line. */
export const WINDOW_BYTES = 256 * 1024

export const ID_BYTES = 16
const OFFSET_BYTES = 8
export const HEAD_BYTES = ID_BYTES + OFFSET_BYTES

/** The body of any request but `open`. */
export interface Envelope {
  id: Uint8Array
  /** With bytes, where they belong in the client's stream. Otherwise, how much of the server's has arrived. */
  offset: number
  bytes: Uint8Array
}

export const encodeEnvelope = ({ id, offset, bytes }: Envelope): Bytes =>
  pack([id, encodeOffset(offset), bytes]) as Bytes

export function decodeEnvelope(body: Uint8Array): Envelope | undefined {
  const offset = decodeOffset(body.subarray(ID_BYTES, HEAD_BYTES))
  return offset < 0 ? undefined : { id: body.subarray(0, ID_BYTES), offset, bytes: body.subarray(HEAD_BYTES) }
}

export function encodeOffset(offset: number): Uint8Array {
  const bytes = new Uint8Array(OFFSET_BYTES)
  new DataView(bytes.buffer).setFloat64(0, offset)
  return bytes
}

/** Negative if the bytes are no offset. */
export function decodeOffset(bytes: Uint8Array): number {
  const offset = bytes.length === OFFSET_BYTES ? new DataView(bytes.buffer).getFloat64(bytes.byteOffset) : -1
  return Number.isSafeInteger(offset) ? offset : -1
}
