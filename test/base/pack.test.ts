import fc from 'fast-check'
import * as encoding from 'lib0/encoding'
import { expect, test } from 'vitest'
import { pack } from '../../src/base/pack.js'

const edges = [7, 14, 21, 28, 31, 32, 35, 42, 49].flatMap((bits) => [2 ** bits - 1, 2 ** bits])
const part = fc.oneof(fc.constantFrom(0, ...edges), fc.maxSafeNat(), fc.uint8Array())

test('packs numbers and bytes as lib0 does', () => {
  const check = (parts) => {
    const expected = encoding.encode((encoder) => {
      for (const one of parts) {
        if (typeof one === 'number') encoding.writeVarUint(encoder, one)
        else encoding.writeUint8Array(encoder, one)
      }
    })
    expect(pack(parts)).toEqual(expected)
  }
  fc.assert(fc.property(fc.array(part), check), { seed: 1, numRuns: 500 })
})
