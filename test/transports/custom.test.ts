import { Duplex, PassThrough } from 'node:stream'
import { describe, expect, test, vi } from 'vitest'
import { messageTransport, streamTransport, SyncError, textTransport } from 'ysync-connector'
import { checkTransport } from 'ysync-connector/testing'
import { FrameReader, withLength } from '../../src/transports/custom/framing.js'
import { client, elapse, fakeTime, rawPeer, watch } from '../support/peers.js'

/** Two ends that hand each message to the other, and wait for it to have room. */
function joined(make, traits = {}, inspect = undefined) {
  const sides = []
  const transports = [0, 1].map((at) =>
    make((receive, end) => {
      sides[at] = { receive, end, isOpen: true }
      return {
        ...traits,
        send: (message) => (inspect?.(message), sides[1 - at].receive(message)),
        close: () => ((sides[at].isOpen = false), sides[1 - at].end()),
      }
    }),
  )
  return {
    ends: transports,
    openResources: () => sides.filter(({ isOpen }) => isOpen).length,
  }
}

/** One end, driven by hand. */
function byHand(make, medium = {}) {
  const hand = { send: vi.fn(), close: vi.fn(), ...medium } as never
  const transport = make((receive, end) => Object.assign(hand, { receive, end }))
  return Object.assign(hand, transport)
}

describe('messageTransport', () => {
  test('keeps the contract', () => checkTransport(() => joined(messageTransport)))

  test('sends the next message only when the promise for the last has resolved', async () => {
    fakeTime()
    const send = vi.fn(() => new Promise((resolve) => setTimeout(resolve, 2000)))
    const { localSender, close } = byHand(messageTransport, { send })
    for (const byte of [1, 2, 3]) localSender.trySend(Uint8Array.of(byte))
    localSender.close('done')
    await elapse(2500)
    expect([send.mock.calls.length, close.mock.calls]).toEqual([2, []])
    await elapse(4000)
    expect([send.mock.calls.length, close.mock.calls, vi.getTimerCount()]).toEqual([3, [['done']], 0])
  })

  test('frees the medium though a send never returns', async () => {
    fakeTime()
    const { localSender, close } = byHand(messageTransport, { send: () => new Promise(() => {}) })
    localSender.trySend(Uint8Array.of(1))
    localSender.close()
    await elapse(3100)
    expect(close).toHaveBeenCalledTimes(1)
  })

  test.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', () => Promise.reject(new SyntaxError('no'))],
  ])('ends with the cause when send %s, even if close does too', async (_, fail) => {
    const hand = byHand(messageTransport, { send: fail, close: vi.fn(fail) })
    const reason = await client().connect(() => hand).closed
    expect(reason).toMatchObject({ code: 'transport-failed', cause: expect.any(SyntaxError) })
    expect(hand.close).toHaveBeenCalledTimes(1)
  })

  test.each([[undefined], [null], [0], [false], ['transport close'], [new Event('close')]])(
    'takes end(%s) for an ordinary close, and sends nothing after it',
    async (value) => {
      const { receive, end, send, localSender, remoteReceiver } = byHand(messageTransport)
      localSender.trySend(Uint8Array.of(1))
      void receive(Uint8Array.of(2))
      end(value)
      expect([await remoteReceiver.closed, await remoteReceiver.receiveAll()]).toEqual([
        undefined,
        [Uint8Array.of(2)],
      ])
      expect(send).not.toHaveBeenCalled()
    },
  )

  test('may be ended while it opens', async () => {
    const close = vi.fn()
    const error = new SyncError('unauthorized', 'No')
    const transport = messageTransport((_, end) => (end(error), { send() {}, close }))
    expect(await client().connect(() => transport).closed).toBe(error)
    expect(close.mock.calls).toEqual([[error]])
  })

  test('closes a medium that cannot wait, past 128 MiB unread', async () => {
    const { receive, close, remoteReceiver } = byHand(messageTransport)
    const frame = new Uint8Array(2 ** 20)
    for (let count = 0; count < 130; count++) void receive(frame)
    expect(await remoteReceiver.closed).toMatchObject({ code: 'buffer-overflow', retryable: true })
    await expect.poll(() => close.mock.calls.length).toBe(1)
  })

  test.each([undefined, { send() {} }, () => {}, async () => ({ send() {} })])('refuses %s', (open) => {
    for (const make of [messageTransport, textTransport]) {
      expect(() => make(open as never)).toThrow('(receive, end) => ({ send, close })')
    }
  })
})

describe('textTransport', () => {
  test("keeps the contract, in strings no longer than the medium's limit", async () => {
    let longest = 0
    const inspect = (text) => (longest = Math.max(longest, text.trim().length))
    await checkTransport(() => joined(textTransport, { maxFrameBytes: 9999 }, inspect))
    expect(longest).toSatisfy((length: number) => length > 9900 && length <= 9999)
  })

  test('reads a line with its ending or a byte-order mark', async () => {
    const { receive, remoteReceiver } = byHand(textTransport)
    await receive('\ufeffAP8=\r\n')
    expect(remoteReceiver.tryReceiveAll()).toEqual([Uint8Array.of(0, 255)])
  })

  test.each(['{"a":1}', Uint8Array.of(1), null])('ends on %s', async (message) => {
    const { receive, remoteReceiver } = byHand(textTransport)
    await receive(message)
    expect(await remoteReceiver.closed).toMatchObject({ code: 'invalid-frame' })
  })

  test('is named when a transport hands the core a string', async () => {
    const peer = rawPeer()
    peer.sendFrame('AAABAA==')
    expect((await client().connect(peer.factory).closed).message).toContain('textTransport')
  })
})

describe('streamTransport', () => {
  const crossed = ([a, b], wrap = (pair) => pair) => [
    () => streamTransport(wrap({ readable: a.readable, writable: b.writable })),
    () => streamTransport(wrap({ readable: b.readable, writable: a.writable })),
  ]
  const nodePipes = () => [new PassThrough(), new PassThrough()].map((it) => ({ readable: it, writable: it }))

  test("keeps the contract on Node's streams", () => checkTransport(() => crossed(nodePipes())))
  test('keeps it on a duplex', () => checkTransport(() => crossed(nodePipes(), Duplex.from)))
  test('keeps it on WHATWG streams', () =>
    checkTransport(() => crossed([new TransformStream(), new TransformStream()])))

  test('finds the same frames wherever the stream is cut', () => {
    const framesIn = (pieces: Buffer[]) => {
      const reader = new FrameReader(Infinity)
      return pieces.flatMap((piece) => [...reader.add(piece)].map((frame) => Buffer.from(frame).toString()))
    }
    const frames = ['one', '', 'a longer one', '1']
    const stream = Buffer.concat(frames.map((frame) => withLength(Buffer.from(frame))))
    for (let at = 0; at <= stream.length; at++) {
      expect(framesIn([stream.subarray(0, at), stream.subarray(at)])).toEqual(frames)
    }
    expect(framesIn([...stream].map((byte) => Buffer.of(byte)))).toEqual(frames)
  })

  test.each([
    ['too long a frame, from its header alone', Buffer.of(0, 0, 4, 0), 1000, /over maxMessageBytes \(1000\)/],
    ['a line of a log', Buffer.from('Listening\n'), undefined, /console\.log/],
    ['a frame that is cut short', Buffer.of(0, 0, 0, 9, 1), undefined, /middle of a frame/],
  ])('keeps the frames before %s, and names the fault', async (_, bytes, maxMessageBytes, fault) => {
    const [readable, writable] = [new PassThrough(), new PassThrough()]
    const { remoteReceiver } = streamTransport({ readable, writable }, { maxMessageBytes })
    readable.end(Buffer.concat([withLength(Uint8Array.of(7)), bytes]))
    expect((await remoteReceiver.closed).message).toMatch(fault)
    expect(remoteReceiver.tryReceiveAll().map((frame) => [...frame])).toEqual([[7]])
    await expect.poll(() => [readable.destroyed, writable.destroyed]).toEqual([true, true])
  })

  test.each(['readable', 'writable'])('ends with the error of its %s stream', async (side) => {
    const streams = { readable: new PassThrough(), writable: new PassThrough() }
    const { remoteReceiver } = streamTransport(streams)
    streams[side].destroy(new Error('broken pipe'))
    expect(await remoteReceiver.closed).toMatchObject({ message: 'broken pipe' })
  })

  test('frees its streams though the peer never closes', async () => {
    fakeTime()
    const cancelled = watch(
      new Promise((cancel) => {
        const streams = { readable: new ReadableStream({ cancel }), writable: new WritableStream() }
        streamTransport(streams).localSender.close()
      }),
    )
    await elapse(2900)
    expect(cancelled.state).toBe('waiting')
    await elapse(200)
    expect(cancelled.state).toBe('done')
  })

  test.each([undefined, 'localhost:1234', { stdin: new PassThrough() }, { readable: new PassThrough() }])(
    'says what to pass in place of a wrong stream (%#)',
    (stream) => expect(() => streamTransport(stream as never)).toThrow('takes a duplex stream, or a pair'),
  )
})
