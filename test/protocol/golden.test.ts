import { readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import * as Y from 'yjs'
import { decode, encode, KEEP_ALIVE } from '../../src/protocol/codec.js'
import { foldDigest } from '../../src/protocol/digest.js'
import type { Message } from '../../src/protocol/messages.js'
import { author, client, rawPeer } from '../support/peers.js'

const page = readFileSync(new URL('../../docs/wire.md', import.meta.url), 'utf8')
const bytes = (hex: string) => Uint8Array.from(Buffer.from(hex.replaceAll(' ', ''), 'hex'))
const utf8 = (text: string) => Buffer.from(text).toString('hex')
const helloOf = (json: string) => bytes(`02 59 ${json.length.toString(16).padStart(2, '0')} ${utf8(json)}`)

const typed = author(1)
typed.getText('t').insert(0, 'a')

/** Typed so that a new message does not compile until it has its bytes here. */
const GOLDEN: { [M in Exclude<Message, { type: 'hello' }> as M['type']]: [Omit<M, 'type'>, string] } = {
  step1: [{ stateVector: Y.encodeStateVector(new Y.Doc()) }, '00 00 01 00'],
  step2: [{ update: Y.encodeStateAsUpdate(new Y.Doc()) }, '00 01 02 00 00'],
  update: [{ update: Y.encodeStateAsUpdate(typed) }, '00 02 0b 01 01 01 00 04 01 01 74 01 61 00'],
  presence: [{ entries: [{ clientId: 1, clock: 0, state: '{}' }] }, '01 06 01 01 00 02 7b 7d'],
  denied: [{ reason: 'no' }, '02 00 02 6e 6f'],
  'query-presence': [{}, '03'],
  stateless: [{ payload: 'hi' }, '05 02 68 69'],
  status: [{ accepted: true }, '08 01'],
  'sync-status': [{ rest: bytes('01 00') }, '66 01 00'],
  'deflated-step2': [{ bytes: bytes('aa bb') }, '59 09 02 aa bb'],
  check: [{ id: 7, digest: 300 }, '59 00 07 ac 02'],
  ack: [{ id: 7, verdict: 'stored' }, '59 01 07 02'],
  chunk: [{ id: 1, total: 5, offset: 3, bytes: bytes('aa bb') }, '59 02 01 05 03 02 aa bb'],
  progress: [{ bytes: 3, total: 5 }, '59 03 03 05'],
  close: [{ code: 'timeout', message: '!', retryable: true }, '59 04 07 74 69 6d 65 6f 75 74 01 21 01'],
  token: [{ token: 'k' }, '59 05 01 6b'],
  'token-request': [{}, '59 06'],
  access: [{ access: 'write' }, '59 07 01'],
  stamp: [{ from: 9, to: 0, posted: 2, saved: 1 }, '59 08 09 00 02 01'],
}

test.each(Object.entries(GOLDEN))('%s has fixed bytes, which docs/wire.md shows', (type, [fields, hex]) => {
  const message = { type, ...fields } as Message
  expect(encode(message)).toEqual(bytes(hex))
  expect(decode(bytes(hex))).toEqual([message])
  expect(page.split('\n').find((row) => row.startsWith(`| \`${type}\` `))).toContain(`\`${hex}\``)
})

test.each<[string, Message]>([
  ['59 01 00 00', { type: 'ack', id: 0, verdict: 'refused' }],
  ['59 01 00 01', { type: 'ack', id: 0, verdict: 'received' }],
  ['59 01 00 03', { type: 'ack', id: 0, verdict: 'too-large' }],
  ['59 01 00 09', { type: 'ack', id: 0, verdict: 'refused' }],
  ['59 07 00', { type: 'access', access: 'read' }],
  ['59 07 09', { type: 'access', access: 'read' }],
  ['08 00', { type: 'status', accepted: false }],
])('%s reads as %j', (hex, message) => {
  expect(decode(bytes(hex))).toEqual([message])
})

test('a keep-alive is presence with no entries', () => {
  expect(KEEP_ALIVE).toEqual(bytes('01 01 00'))
})

test.each([0, 1, 64, 65, 1000])('the digest of %i bytes follows the formula in docs/wire.md', (length) => {
  const update = Uint8Array.from({ length }, (_, at) => at * 7)
  const values = [length, ...update.filter((_, at) => at % Math.ceil(length / 64) === 0)]
  const fold = (digest: bigint, value: number) => ((digest ^ BigInt(value)) * 0x01000193n) % 2n ** 32n
  expect(foldDigest(0xdeadbeef, update)).toBe(Number(values.reduce(fold, 0xdeadbeefn)))
})

describe('the hello', () => {
  test('that docs/wire.md shows opens a connection, ahead of sync step 1', async () => {
    const raw = rawPeer({ role: 'dialled' })
    client().connect(raw.factory)
    const json = JSON.stringify(JSON.parse(/```json\n([^`]+)```/.exec(page)![1]!))
    expect(await raw.fromCore.receiveAll()).toEqual([helloOf(json), bytes('00 00 01 00')])
  })

  test('states a message limit that is not the default, and follows step 1 where frames are limited', async () => {
    const raw = rawPeer({ maxFrameBytes: 256 })
    client({ limits: { maxMessageBytes: 1000 } }).connect(raw.factory)
    const hello = helloOf('{"ysync":1,"can":["ack","chunk","close","auth","stateless"],"max":1000}')
    expect(await raw.fromCore.receiveAll()).toEqual([hello, Uint8Array.of(0, 0, 1, 0, ...hello)])
  })

  test('of a later release is understood', () => {
    expect(decode(helloOf('{"ysync":7,"can":["ack","warp",{}],"more":1}'))).toEqual([
      { type: 'hello', version: 7, capabilities: ['ack', 'warp'] },
    ])
  })

  test.each(['', 'null', '{', '[]', '{"ysync":1}', '{"can":[]}'])('is not %j', (json) => {
    expect(decode(helloOf(json))).toEqual([])
  })
})

describe('a frame', () => {
  test('may hold several messages', () => {
    expect(decode(bytes('00 00 01 00 01 01 00')).map(({ type }) => type)).toEqual(['step1', 'presence'])
  })

  test.each(['64', '65 01 00', '00 07 01 00', '02 64 01 78', '59 63 01', '80 02 01 00', '00 80 02 01 00'])(
    'is skipped from an unknown message on: %s',
    (hex) => {
      expect(decode(bytes(`08 01 ${hex} 08 00`))).toEqual([{ type: 'status', accepted: true }])
    },
  )

  test('with a payload after a presence query is only that query', () => {
    expect(decode(bytes('03 01 00'))).toEqual([{ type: 'query-presence' }])
  })
})
