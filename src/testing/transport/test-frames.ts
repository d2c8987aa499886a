import { encode } from '../../protocol/codec.js'

/** What the numbers in a frame and its message header take, at most. */
export const OVERHEAD_BYTES = 16
const LABEL_BYTES = 5
/** A prime, so that pieces of a frame which change places do not look alike. */
const PERIOD = 251

/** Who sent a test frame, and as which of its frames. */
export interface Label {
  sender: number
  index: number
}

/**
 * A frame whose bytes follow from its label and size. It has the form of an update message, for
 * transports that look inside, and is a view into a larger buffer, as the core's frames may be.
 */
export function testFrame({ sender, index }: Label, fillBytes: number): Uint8Array {
  const update = new Uint8Array(fillBytes + LABEL_BYTES)
  for (let at = 0; at < PERIOD; at++) update[at] = at + index
  for (let filled = PERIOD; filled < fillBytes; filled *= 2) update.copyWithin(filled, 0, filled)
  const view = new DataView(update.buffer, fillBytes)
  view.setUint8(0, sender)
  view.setUint32(1, index)
  const frame = encode({ type: 'update', update })
  const padded = new Uint8Array(frame.length + 2)
  padded.set(frame, 1)
  return padded.subarray(1, -1)
}

export function labelOf(frame: Uint8Array): Label | undefined {
  if (frame.length < LABEL_BYTES) return undefined
  const view = new DataView(frame.buffer, frame.byteOffset + frame.length - LABEL_BYTES)
  return { sender: view.getUint8(0), index: view.getUint32(1) }
}

export function isSame(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false
  for (let at = 0; at < a.length; at++) if (a[at] !== b[at]) return false
  return true
}
