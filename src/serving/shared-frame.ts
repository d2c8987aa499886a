import { encode } from '../protocol/codec.js'
import type { Message } from '../protocol/messages.js'

const frames = new WeakMap<object, Uint8Array>()

/**
 * Encodes a message once for as long as `source`, which must always mean that message, lives. All who
 * join between two changes are sent the same hello, state vector and state.
 */
export function sharedFrame(source: object, message: Message): Uint8Array {
  let frame = frames.get(source)
  if (!frame) frames.set(source, (frame = encode(message)))
  return frame
}
