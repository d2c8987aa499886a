import { SyncError } from '../base/errors.js'
import type { Frame } from './transport.js'

// Tags rather than instanceof, since a frame may come from another realm, such as an iframe.
const kindOf = (value: unknown): string => Object.prototype.toString.call(value).slice(8, -1)

export const isBlob = (frame: unknown): frame is Blob =>
  !ArrayBuffer.isView(frame) && typeof (frame as Partial<Blob> | undefined)?.arrayBuffer === 'function'

export const isFrame = (value: unknown): value is Frame =>
  ArrayBuffer.isView(value) || kindOf(value).endsWith('ArrayBuffer') || isBlob(value)

/** Reads the Blobs among some frames, keeping their order. */
export function readBlobs(frames: unknown[]): Promise<unknown[]> {
  return Promise.all(frames.map((frame) => (isBlob(frame) ? frame.arrayBuffer() : frame)))
}

export function toBytes(frame: unknown): Uint8Array {
  if (frame instanceof Uint8Array) return frame
  if (ArrayBuffer.isView(frame)) return new Uint8Array(frame.buffer, frame.byteOffset, frame.byteLength)
  if (kindOf(frame).endsWith('ArrayBuffer')) return new Uint8Array(frame as ArrayBuffer)
  throw new SyncError(
    'invalid-frame',
    `Got a frame of type ${kindOf(frame)}; send binary data, or use textTransport`,
  )
}
