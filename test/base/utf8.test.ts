import { afterEach, expect, test, vi } from 'vitest'

afterEach(() => void vi.unstubAllGlobals())

test.each([[[]], [['TextEncoder', 'TextDecoder']]])(
  'text is strict UTF-8 where %j is missing',
  async (missing) => {
    vi.resetModules()
    for (const name of missing) vi.stubGlobal(name, undefined)
    const { decodeUtf8, encodeUtf8 } = await import('../../src/base/utf8.js')
    for (const text of ['', '100%41', '\ufeffé€😀\0', 'é'.repeat(200_000)]) {
      expect(Buffer.from(text).equals(encodeUtf8(text))).toBe(true)
      expect(decodeUtf8(Buffer.from(text))).toBe(text)
    }
    expect(() => decodeUtf8(Uint8Array.of(0xc3))).toThrow()
  },
)
