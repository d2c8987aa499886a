/** A number stands for its lib0 variable-length encoding, and bytes for themselves. */
export type Part = number | Uint8Array

/** Joins parts in one allocation. A lib0 encoder makes two, and its first is too large for the JavaScript heap. */
export function pack(parts: readonly Part[]): Uint8Array {
  let length = 0
  for (const part of parts) length += typeof part === 'number' ? sizeOf(part) : part.length
  const bytes = new Uint8Array(length)
  let at = 0
  for (let part of parts) {
    if (typeof part === 'number') {
      for (; part >= 128; part = Math.floor(part / 128)) bytes[at++] = 128 | (part % 128)
      bytes[at++] = part
    } else {
      bytes.set(part, at)
      at += part.length
    }
  }
  return bytes
}

const sizeOf = (value: number): number => (value < 128 ? 1 : 1 + sizeOf(value / 128))
