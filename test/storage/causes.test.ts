import { expect, it } from 'vitest'
import { altered } from './helpers.js'

const loop = new Error('')
loop.cause = loop

it.each([
  [new DOMException('', 'QuotaExceededError'), 'QuotaExceededError'],
  [new AggregateError([new Error('connect ECONNREFUSED')]), 'connect ECONNREFUSED'],
  [new Error('', { cause: new Error('disk full') }), 'disk full'],
  [new Error('outer', { cause: new Error('inner') }), 'outer'],
  [{ code: 'ENOSPC' }, 'ENOSPC'],
  ['plain words', 'plain words'],
  [undefined, 'undefined'],
  [loop, 'unknown error'],
])('an error names its cause, even where the message is empty (%#)', async (thrown, cause) => {
  const storage = altered(() => ({ list: () => Promise.reject(thrown) }))
  await expect(storage.list()).rejects.toThrow(`documents: ${cause}. `)
})
