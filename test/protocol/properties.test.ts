import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { SyncError } from 'ysync-connector'
import { Joiner, split } from '../../src/protocol/chunks.js'
import { decode, encode } from '../../src/protocol/codec.js'
import type { Message } from '../../src/protocol/messages.js'

const RUNS = { seed: 2, numRuns: 1000 }
const uint = fc.oneof(fc.nat(300), fc.maxSafeNat())
const text = fc.string({ unit: 'binary' })
const buffer = fc.uint8Array({ maxLength: 200 })
const shape = (type: Message['type'], fields: Record<string, fc.Arbitrary<unknown>> = {}) =>
  fc.record({ type: fc.constant(type), ...fields }) as fc.Arbitrary<Message>

const message = fc.oneof(
  shape('step1', { stateVector: buffer }),
  shape('step2', { update: buffer }),
  shape('update', { update: buffer }),
  shape('presence', { entries: fc.array(fc.record({ clientId: uint, clock: uint, state: text })) }),
  shape('denied', { reason: text }),
  shape('stateless', { payload: text }),
  shape('status', { accepted: fc.boolean() }),
  shape('hello', { version: uint, capabilities: fc.array(text), role: fc.option(text, { nil: undefined }) }),
  shape('check', { id: uint, digest: uint }),
  shape('ack', { id: uint, verdict: fc.constantFrom('refused', 'received', 'stored') }),
  shape('chunk', { id: uint, total: uint, offset: uint, bytes: buffer }),
  shape('progress', { bytes: uint, total: uint }),
  shape('close', { code: text, message: text, retryable: fc.boolean() }),
  shape('token', { token: text }),
  shape('token-request'),
  shape('access', { access: fc.constantFrom('read', 'write') }),
  shape('stamp', { from: uint, to: uint, posted: uint, saved: uint }),
)

const damaged = fc.tuple(message, fc.nat(), fc.nat(255)).map(([original, at, byte]) => {
  const frame = encode(original)
  frame[at % frame.length] = byte
  return frame
})
const anyFrame = fc.oneof(buffer, damaged)

/** The messages of a frame, or the code of the error. */
function outcome(frame: Uint8Array) {
  try {
    return decode(frame)
  } catch (error) {
    if (error instanceof SyncError) return error.code
    throw error
  }
}

/** The frame as a view into a larger buffer, as sockets give it. */
function pooled(frame: Uint8Array, filler: number) {
  const pool = new Uint8Array(frame.length + 600).fill(filler)
  pool.set(frame, 300)
  return pool.subarray(300, 300 + frame.length)
}

describe('decode', () => {
  test('gives back any run of messages', () => {
    const property = fc.property(fc.array(message, { minLength: 1, maxLength: 4 }), (messages) => {
      expect(decode(encode(...messages))).toEqual(messages)
    })
    fc.assert(property, RUNS)
  })

  test('refuses a message that is cut short anywhere, even with the rest still in its buffer', () => {
    const property = fc.property(message, (whole) => {
      const frame = encode(whole)
      for (let end = 0; end < frame.length; end++)
        expect(outcome(frame.subarray(0, end))).toBe('invalid-frame')
    })
    fc.assert(property, { ...RUNS, numRuns: 300 })
  })

  test('either refuses any bytes with invalid-frame, or gives messages that it can send on', () => {
    const property = fc.property(anyFrame, (frame) => {
      const messages = outcome(frame)
      if (typeof messages === 'string') expect(messages).toBe('invalid-frame')
      else for (const each of messages) expect(decode(encode(each))).toEqual([each])
    })
    fc.assert(property, { ...RUNS, numRuns: 5000 })
  })

  test('is not swayed by the bytes around a frame', () => {
    const property = fc.property(anyFrame, fc.nat(255), (frame, filler) => {
      expect(outcome(pooled(frame, filler))).toEqual(outcome(frame))
    })
    fc.assert(property, { ...RUNS, numRuns: 5000 })
  })

  test('refuses a count of entries that the frame cannot hold', () => {
    expect(outcome(Uint8Array.of(1, 7, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f))).toBe('invalid-frame')
  })
})

describe('chunks', () => {
  const frame = fc.uint8Array({ minLength: 1000, maxLength: 3000 })
  const limit = fc.integer({ min: 256, max: 500 })
  const joinAll = (joiner: Joiner, chunks: Parameters<Joiner['add']>[0][]) =>
    chunks.flatMap((chunk) => joiner.add(chunk) ?? [])

  test('fit the largest frame with a stamp of the largest numbers, and join to the original', () => {
    const most = Number.MAX_SAFE_INTEGER
    const stamp = { type: 'stamp', from: most, to: most, posted: most, saved: most } as const
    const property = fc.property(frame, limit, uint, (whole, maxFrameBytes, id) => {
      const chunks = [...split(whole, id, maxFrameBytes)]
      for (const chunk of chunks) expect(encode(chunk, stamp).length).toBeLessThanOrEqual(maxFrameBytes)
      expect(joinAll(new Joiner(), chunks)).toEqual([whole])
    })
    fc.assert(property, { ...RUNS, numRuns: 100 })
  })

  test('never join with one lost, join once with one doubled, and leave the next frame whole', () => {
    const property = fc.property(
      frame,
      frame,
      limit,
      fc.nat(),
      fc.boolean(),
      (one, two, size, at, isLost) => {
        const chunks = [...split(one, 0, size)]
        const index = at % chunks.length
        if (isLost) chunks.splice(index, 1)
        else chunks.splice(index, 0, chunks[index]!)
        expect(joinAll(new Joiner(), [...chunks, ...split(two, 1, size)])).toEqual(
          isLost ? [two] : [one, two],
        )
      },
    )
    fc.assert(property, { ...RUNS, numRuns: 100 })
  })
})
