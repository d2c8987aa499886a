type Crc32 = (bytes: Uint8Array) => number

interface Platform {
  process?: { getBuiltinModule?: (name: string) => { crc32?: Crc32 } | undefined }
}

/** Up to this length, CRC-32 never takes two flipped bits for one. */
export const MAX_CORRECTABLE_BYTES = 11_450

const shift = (register: number): number => (register >>> 1) ^ (register & 1 ? 0xedb88320 : 0)

const TABLE = Int32Array.from({ length: 256 }, (_, register) => {
  for (let bit = 0; bit < 8; bit++) register = shift(register)
  return register
})

export function portableCrc32(bytes: Uint8Array): number {
  let register = -1
  for (let i = 0; i < bytes.length; i++) {
    register = (register >>> 8) ^ (TABLE[(register ^ (bytes[i] as number)) & 0xff] as number)
  }
  return ~register >>> 0
}

// Found without an import, so that this file also loads in a browser.
export const crc32: Crc32 =
  (globalThis as Platform).process?.getBuiltinModule?.('node:zlib')?.crc32 ?? portableCrc32

/** Flips, in place, the one bit that keeps `bytes` from having the CRC `expected`, if that is safe. */
export function correctBit(bytes: Uint8Array, expected: number): boolean {
  if (bytes.length > MAX_CORRECTABLE_BYTES) return false
  // A CRC is linear: what a flipped bit does to it depends only on the bit's distance from the end.
  const difference = crc32(bytes) ^ expected
  for (let bit = bytes.length * 8 - 1, effect = shift(1); bit >= 0; bit--, effect = shift(effect)) {
    if (effect !== difference) continue
    bytes[bit >> 3] = (bytes[bit >> 3] as number) ^ (1 << (bit & 7))
    return true
  }
  return false
}
