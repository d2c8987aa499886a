import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { channel } from 'ysync-connector'
import { watch } from '../support/peers.js'

const turn = () => new Promise(setImmediate)

async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = []
  for await (const item of items) all.push(item)
  return all
}

describe('a full channel', () => {
  test('makes send wait until there is room, one sender for each item taken', async () => {
    const [sender, receiver] = channel<number>(2)
    const sends = [1, 2, 3, 4].map((item) => watch(sender.send(item)))
    await turn()
    expect(sends.map(({ state }) => state)).toEqual([true, true, 'waiting', 'waiting'])
    await receiver[Symbol.asyncIterator]().next()
    await turn()
    expect(sends.map(({ state }) => state)).toEqual([true, true, true, 'waiting'])
  })

  test('makes trySend refuse, and keeps nothing of it', () => {
    const [sender, receiver] = channel<number>(1)
    expect([sender.trySend(1), sender.trySend(2)]).toEqual([true, false])
    expect(receiver.tryReceiveAll()).toEqual([1])
    expect(sender.trySend(3)).toBe(true)
  })
})

test('receiveAll waits for an item, then takes all that wait', async () => {
  const [sender, receiver] = channel<number>(1)
  const batch = receiver.receiveAll()
  for (const item of [1, 2, 3]) void sender.send(item)
  expect(await batch).toEqual([1, 2, 3])
  expect(receiver.tryReceiveAll()).toEqual([])
})

test('falsy items are items', async () => {
  const [sender, receiver] = channel<unknown>(10)
  const items = [undefined, null, 0, '', false]
  for (const item of items) sender.trySend(item)
  sender.close()
  expect(await collect(receiver)).toEqual(items)
})

test('a second consumer is refused, and the first is served', async () => {
  const [sender, receiver] = channel<number>(1)
  const first = receiver.receiveAll()
  await expect(receiver.receiveAll()).rejects.toMatchObject({ code: 'invalid-argument' })
  sender.trySend(1)
  expect(await first).toEqual([1])
})

describe('closing', () => {
  test('the sender still delivers what was sent, and takes no more', async () => {
    const [sender, receiver] = channel<number>(1)
    const sends = [sender.send(1), sender.send(2)]
    sender.close()
    expect([await sender.send(3), sender.trySend(4)]).toEqual([false, false])
    expect(await Promise.all(sends)).toEqual([true, true])
    expect(await collect(receiver)).toEqual([1, 2])
  })

  test('the receiver releases waiting senders with false', async () => {
    const [sender, receiver] = channel<number>(1)
    const sends = [sender.send(1), sender.send(2)]
    receiver.close()
    expect(await Promise.all(sends)).toEqual([true, false])
  })

  test.each([0, 1])('end %i wakes the consumer, and both ends learn the first reason', async (end) => {
    const ends = channel<number>(1)
    const all = collect(ends[1])
    ends[end]!.close('first')
    ends[1 - end]!.close('second')
    expect([await all, await ends[0].closed, await ends[1].closed]).toEqual([[], 'first', 'first'])
  })
})

describe('bytes', () => {
  test('queuedBytes and drained() follow what is unread', async () => {
    const [sender, receiver] = channel<Uint8Array | Blob>(10)
    sender.trySend(new Uint8Array(100))
    sender.trySend(new Blob([new Uint8Array(10)]))
    const drained = watch(sender.drained())
    expect(sender.queuedBytes).toBe(110 + 2 * 64)
    await receiver[Symbol.asyncIterator]().next()
    await turn()
    expect([sender.queuedBytes, drained.state]).toEqual([10 + 64, 'waiting'])
    receiver.tryReceiveAll()
    await turn()
    expect([sender.queuedBytes, drained.state]).toEqual([0, 'done'])
  })

  test('drained() waits for a loop to deal with the item that it took', async () => {
    const [sender, receiver] = channel<number>(10)
    const iterator = receiver[Symbol.asyncIterator]()
    sender.trySend(1)
    await iterator.next()
    const drained = watch(sender.drained())
    await turn()
    expect(drained.state).toBe('waiting')
    void iterator.next()
    await turn()
    expect(drained.state).toBe('done')
  })

  test('past maxBytes the channel closes with a retryable error, and leaves no hole', async () => {
    const [sender, receiver] = channel<Uint8Array>(Infinity, { maxBytes: 1000 })
    const taken = [600, 600, 1, 1].map((size) => sender.trySend(new Uint8Array(size)))
    expect(taken).toEqual([true, true, false, false])
    expect(await receiver.closed).toMatchObject({ code: 'buffer-overflow', retryable: true })
    expect(await collect(receiver)).toHaveLength(2)
  })

  test('maxBytes does not bound what a reader that keeps up may get', () => {
    const [sender, receiver] = channel<Uint8Array>(Infinity, { maxBytes: 1000 })
    for (let round = 0; round < 10; round++) {
      expect(sender.trySend(new Uint8Array(5000))).toBe(true)
      receiver.tryReceiveAll()
    }
  })
})

test.each([0, -1, NaN, '5', undefined])('a capacity of %s is refused', (capacity) => {
  expect(() => channel(capacity as number)).toThrow(expect.objectContaining({ code: 'invalid-argument' }))
})

test('whatever the calls, exactly the items that were accepted arrive, in order', async () => {
  const call = fc.constantFrom('send', 'send', 'send', 'trySend', 'all', 'one', 'turn')
  const property = fc.asyncProperty(
    fc.integer({ min: 1, max: 4 }),
    fc.array(call, { maxLength: 40, size: 'max' }),
    fc.nat(1),
    async (capacity, calls, closer) => {
      const ends = channel<number>(capacity)
      const [sender, receiver] = ends
      const iterator = receiver[Symbol.asyncIterator]()
      const results: (boolean | Promise<boolean>)[] = []
      const arrived: number[] = []
      for (const name of calls) {
        if (name === 'send' || name === 'trySend') results.push(sender[name](results.length))
        else if (name === 'all') arrived.push(...receiver.tryReceiveAll())
        else if (name === 'one' && sender.queuedBytes) arrived.push((await iterator.next()).value)
        else await Promise.resolve()
      }
      ends[closer]!.close()
      arrived.push(...(await collect(receiver)))
      expect(arrived).toEqual((await Promise.all(results)).flatMap((sent, item) => (sent ? [item] : [])))
    },
  )
  await fc.assert(property, { seed: 1, numRuns: 500 })
})
