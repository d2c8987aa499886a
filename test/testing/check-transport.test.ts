import { once } from 'node:events'
import { MessageChannel } from 'node:worker_threads'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { WebSocketServer } from 'ws'
import {
  broadcastChannelConnector,
  channel,
  memoryPipe,
  messagePortConnector,
  webSocketConnector,
} from 'ysync-connector'
import type { Sender, TransportFactory } from 'ysync-connector'
import { checkTransport } from 'ysync-connector/testing'

describe('checkTransport passes', () => {
  it('memoryPipe', async () => {
    expect(await checkTransport(memoryPipe)).toContain('closing frees everything')
  })

  it('memoryPipe with tiny frames and room for one', () =>
    checkTransport(() => memoryPipe({ capacity: 1, maxFrameBytes: 256 })))

  it('messagePortConnector', () =>
    checkTransport(() => {
      const { port1, port2 } = new MessageChannel()
      return {
        ends: [messagePortConnector(port1), messagePortConnector(port2)],
        openResources: () => port1.listenerCount('message') + port2.listenerCount('message'),
        close: () => port1.close(),
      }
    }))

  it('broadcastChannelConnector', () => {
    const open = new Set()
    class Counted extends BroadcastChannel {
      constructor(name: string) {
        super(name)
        open.add(this)
      }
      override close() {
        open.delete(this)
        super.close()
      }
    }
    vi.stubGlobal('BroadcastChannel', Counted)
    onTestFinished(() => void vi.unstubAllGlobals())
    return checkTransport(() => ({
      ends: [1, 2, 3].map(() => broadcastChannelConnector()),
      openResources: () => open.size,
    }))
  })

  it('webSocketConnector', () =>
    checkTransport(async () => {
      const server = new WebSocketServer({ port: 0, host: '127.0.0.1' })
      await once(server, 'listening')
      const accepted = new Promise<TransportFactory>((resolve) =>
        server.once('connection', (socket) => resolve(webSocketConnector(socket))),
      )
      return {
        ends: [
          webSocketConnector(`ws://127.0.0.1:${server.address().port}`),
          async (request) => (await accepted)(request),
        ],
        openResources: () => server.clients.size,
        close: () => new Promise((resolve) => server.close(resolve)),
      }
    }))

  it('a medium whose members hear themselves', () =>
    checkTransport(() => medium({ members: 3, echoes: true })))
})

interface Flaws {
  /** What is passed on for the nth frame. */
  carry?: (frame: Uint8Array, index: number) => Uint8Array[]
  /** Makes it a broadcast medium. */
  members?: number
  echoes?: boolean
  staysOpen?: boolean
  leaks?: boolean
  discardsOnClose?: boolean
  mixesDocuments?: boolean
  inbox?: 'unbounded' | 'overflowing' | 'bounded'
}

/** A sound transport, but for the given flaws. */
function medium(flaws: Flaws) {
  const { members, carry = (frame) => [frame], inbox } = flaws
  const inboxes = new Map<Sender<Uint8Array>, string>()
  const factory: TransportFactory = ({ docId }) => {
    const [localSender, localReceiver] = channel<Uint8Array>(8)
    const [own, remoteReceiver] =
      inbox === 'bounded'
        ? channel<Uint8Array>(Infinity, { maxBytes: 36_000_000 })
        : channel<Uint8Array>(inbox === 'unbounded' ? Infinity : 1000)
    const listeners = () =>
      [...inboxes].filter(
        ([other, id]) => (other !== own || flaws.echoes) && (id === docId || flaws.mixesDocuments),
      )
    let isClosed = false
    void localReceiver.closed.then(() => (isClosed = true))
    const send = async () => {
      let index = 0
      for await (const frame of localReceiver) {
        if (isClosed && flaws.discardsOnClose) break
        for (const carried of carry(frame, index++)) {
          for (const [other] of listeners()) await (inbox ? other.trySend(carried) : other.send(carried))
        }
      }
      if (!members && !flaws.staysOpen) for (const [other] of listeners()) other.close()
      if (!flaws.leaks) inboxes.delete(own)
    }
    inboxes.set(own, docId)
    void send()
    return { localSender, remoteReceiver, broadcast: !!members }
  }
  factory.subdocs = true
  return { ends: Array(members ?? 2).fill(factory), openResources: () => inboxes.size }
}

function swapTwo(): Flaws['carry'] {
  let late: Uint8Array
  return (frame, index) => (index === 100 ? ((late = frame), []) : index === 101 ? [frame, late] : [frame])
}

describe.concurrent('checkTransport fails a transport that', () => {
  const dropOne = (frame: Uint8Array, index: number) => (index === 200 ? [] : [frame])
  const transfer = (frame: Uint8Array) => [structuredClone(frame, { transfer: [frame.buffer] })]

  it.for<[string, () => Flaws, RegExp]>([
    ['drops one frame', () => ({ carry: dropOne }), /in order.*frame 202 arrived in place of frame 201/],
    [
      'drops the last frame',
      () => ({ carry: (frame, index) => (index === 499 ? [] : [frame]) }),
      /frame 500 of 500 did not arrive/,
    ],
    ['reorders', () => ({ carry: swapTwo() }), /in order.*frame 102 arrived in place of frame 101/],
    ['repeats', () => ({ carry: (frame) => [frame, frame] }), /frame 1 arrived twice/],
    [
      'ignores byteOffset',
      () => ({ carry: ({ buffer }) => [new Uint8Array(buffer)] }),
      /mind its byteOffset/,
    ],
    [
      'cuts large frames',
      () => ({ carry: (frame) => [frame.subarray(0, 2 ** 20)] }),
      /a large frame.*never sent/,
    ],
    ['transfers frames', () => ({ carry: transfer }), /a frame differs after it was sent/],
    ['never closes', () => ({ staysOpen: true }), /first end closes.*did not close.*\n.*second end closes/],
    [
      'discards its queue on close',
      () => ({ discardsOnClose: true }),
      /last frames arrive.*it closed before frame/,
    ],
    ['leaks', () => ({ leaks: true }), /closing frees everything: openResources\(\) is still 2/],
    ['buffers without bound', () => ({ inbox: 'unbounded' }), /stalls.*the sender was not made to wait/],
    [
      'never waits, though its reader is bounded',
      () => ({ inbox: 'bounded' }),
      /a sender waits.*Return a promise from send/,
    ],
    [
      'has a largest frame',
      () => ({ carry: (frame) => (frame.length > 1e6 ? [] : [frame]) }),
      /set maxFrameBytes: 524288/,
    ],
    ['drops when full', () => ({ inbox: 'overflowing' }), /stalls.*the sender was not made to wait/],
    [
      'drops on a broadcast medium',
      () => ({ members: 3, carry: dropOne }),
      /frame 202 arrived in place of frame 201/,
    ],
    ['never leaves a broadcast medium', () => ({ members: 3, leaks: true }), /openResources\(\) is still 3/],
    [
      'mixes documents',
      () => ({ members: 2, mixesDocuments: true }),
      /keeps documents apart: after a frame for another/,
    ],
  ])('%s', async ([, flaws, problem], { expect }) => {
    const checking = checkTransport(() => medium(flaws()), { timeoutMs: 1000, maxUnreadBytes: 40_000_000 })
    await expect(checking).rejects.toMatchObject({
      code: 'transport-failed',
      message: expect.stringMatching(problem),
    })
  })
})

describe('checkTransport', () => {
  it('passes the transport that the flawed ones are made from', () => checkTransport(() => medium({})))

  it.for([undefined, [], [memoryPipe()[0]], { ends: [1, 2] }])('refuses %j as a fixture', (made) =>
    expect(checkTransport(() => made as never)).rejects.toMatchObject({ code: 'invalid-argument' }),
  )

  it('refuses ends in place of a function that makes them', () =>
    expect(checkTransport(memoryPipe() as never)).rejects.toThrow('() => [a, b]'))

  it('names what a factory should have returned', () =>
    expect(checkTransport(() => [() => ({}), () => ({})] as never)).rejects.toThrow(
      /must return \{ localSender/,
    ))

  it('gives up on factories that never answer', async () => {
    const stuck = () => new Promise<never>(() => {})
    await expect(checkTransport(() => [stuck, stuck], { timeoutMs: 10 })).rejects.toThrow(
      /did not give their transports within 10 ms/,
    )
  })
})
