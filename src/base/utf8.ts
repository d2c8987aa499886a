/* eslint-disable @typescript-eslint/no-deprecated -- every engine has `escape` and `unescape` */

// React Native may have neither class. Both ways throw on bytes that are not UTF-8, and keep a BOM.
const encoder = typeof TextEncoder === 'function' && new TextEncoder()
const decoder =
  typeof TextDecoder === 'function' && new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

export const encodeUtf8 = (text: string): Uint8Array =>
  encoder
    ? encoder.encode(text)
    : Uint8Array.from(unescape(encodeURIComponent(text)), (char) => char.charCodeAt(0))

export const decodeUtf8 = (bytes: Uint8Array): string =>
  decoder
    ? decoder.decode(bytes)
    : decodeURIComponent(escape(Array.from(bytes, (byte) => String.fromCharCode(byte)).join('')))
