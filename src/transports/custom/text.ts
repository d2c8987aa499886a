import { atLeast, SyncError } from '../../base/errors.js'
import type { Transport } from '../../channel/transport.js'
import { messageTransport, openMedium, traitsOf, type OpenMedium } from './messages.js'

/** The core's smallest frame, 256 bytes, in Base64. */
const MIN_TEXT_LENGTH = 344
/** A call takes only so many arguments. */
const SLICE_BYTES = 8192

/**
 * Like {@link messageTransport}, for a medium that carries only text. Each frame travels as one string
 * of Base64, and the medium's `maxFrameBytes` is the length of its longest string.
 */
export function textTransport(open: OpenMedium<string, string>): Transport {
  return messageTransport((receive, end) => {
    async function receiveText(text: string): Promise<void> {
      try {
        await receive(fromBase64(text))
      } catch {
        const message = 'Got a message that is not a Base64 string; both ends must use textTransport'
        end(new SyncError('invalid-frame', message))
      }
    }
    const medium = openMedium(open, receiveText, end)
    const maxLength = atLeast(MIN_TEXT_LENGTH, 'maxFrameBytes', medium.maxFrameBytes ?? Infinity)
    return {
      ...traitsOf(medium),
      maxFrameBytes: Math.floor(maxLength / 4) * 3,
      send: (frame) => medium.send(toBase64(frame)),
      close: (reason) => medium.close?.(reason),
    }
  })
}

// lib0's Base64 needs Node's Buffer wherever there is no page, as in a worker.
function toBase64(bytes: Uint8Array): string {
  let binary = ''
  for (let at = 0; at < bytes.length; at += SLICE_BYTES) {
    binary += Reflect.apply(String.fromCharCode, undefined, bytes.subarray(at, at + SLICE_BYTES)) as string
  }
  return btoa(binary)
}

function fromBase64(text: string): Uint8Array {
  const binary = atob(text.trim())
  const bytes = new Uint8Array(binary.length)
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at)
  return bytes
}
