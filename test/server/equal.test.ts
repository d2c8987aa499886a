import { isDeepStrictEqual } from 'node:util'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { isDeepEqual } from '../../src/server/equal.js'

test('agrees with Node on generated values', () => {
  const options = { withDate: true, withMap: true, withSet: true, withTypedArray: true, withBigInt: true }
  const value = fc.anything({ ...options, maxDepth: 2, maxKeys: 2, key: fc.constantFrom('a', 'b') })
  const agrees = (a, b) => isDeepEqual(a, b) === isDeepStrictEqual(a, b)
  fc.assert(
    fc.property(value, value, (a, b) => isDeepEqual(a, structuredClone(a)) && agrees(a, b)),
    { seed: 1, numRuns: 1000 },
  )
})

test('tells instances, dates, URLs and cycles apart as an identity needs', () => {
  class User {
    self = this
    constructor(public id: unknown) {}
  }
  const ids = () => [
    1,
    '1',
    new Date(1),
    new Date(2),
    new URL('a:b'),
    new URL('a:c'),
    new Set([1]),
    new Set([2]),
  ]
  const users = () => [...ids().map((id) => new User(id)), { id: 1 }]
  users().forEach((a, i) => users().forEach((b, j) => expect(isDeepEqual(a, b)).toBe(i === j)))
})
