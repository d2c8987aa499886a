import { describe, expect, it, onTestFinished, vi } from 'vitest'
import * as Y from 'yjs'
import { createNetwork, simulate, type Network, type Peer } from 'ysync-connector/testing'
import { runRandomly, TOPOLOGIES } from './random-network.js'

const textOf = ({ doc }: Peer) => doc.getText('body').toString()
const type = ({ doc }: Peer, text: string) => doc.getText('body').insert(doc.getText('body').length, text)
const run = (scenario: (net: Network) => unknown) => () => simulate(scenario, { seed: 1, runs: 3 })

async function pair(net: Network, options = {}) {
  const [alice, bob] = [net.peer('alice'), net.peer('bob')]
  const link = net.link(alice, bob, options)
  await net.settle()
  net.resetCounts()
  return { alice, bob, link }
}

describe('faults', () => {
  it(
    'delay makes a frame take exactly that long',
    run(async (net) => {
      const { alice, bob, link } = await pair(net)
      link.delay(500)
      type(alice, 'a')
      await net.advance(499)
      expect(textOf(bob)).toBe('')
      await net.advance(1)
      expect(textOf(bob)).toBe('a')
    }),
  )

  it(
    'a random delay keeps the order',
    run(async (net) => {
      const { alice, bob, link } = await pair(net)
      const heard: string[] = []
      link
        .delay(0, 1000)
        .connection(bob)
        .on('stateless', (payload) => heard.push(payload))
      for (const digit of '0123456789') link.connection(alice).sendStateless(digit)
      await net.settle()
      expect(heard.join('')).toBe('0123456789')
    }),
  )

  it(
    'held messages are stepped one at a time, oldest first',
    run(async (net) => {
      const { alice, bob, link } = await pair(net)
      link.hold()
      for (const [peer, text] of [
        [alice, 'a'],
        [bob, 'x'],
        [alice, 'b'],
      ] as const) {
        type(peer, text)
        await net.settle()
      }
      expect(await link.step()).toMatchObject({ from: 'alice', to: 'bob', type: 'update', fate: 'delivered' })
      expect([textOf(alice), [...textOf(bob)].sort().join('')]).toEqual(['ab', 'ax'])
      expect(await link.step()).toMatchObject({ from: 'bob' })
      expect(await link.step()).toMatchObject({ from: 'alice' })
      expect(await link.step()).toBeUndefined()
      expect(textOf(alice)).toBe(textOf(bob))
    }),
  )

  it(
    'from and to narrow a fault to one direction',
    run(async (net) => {
      const { alice, bob, link } = await pair(net)
      link.to(bob).hold()
      type(alice, 'a')
      type(bob, 'b')
      await net.settle()
      expect([textOf(alice).length, textOf(bob)]).toEqual([2, 'b'])
      link.release()
      await net.assertConverged()
    }),
  )

  it(
    'dropNext loses one message, and settle waits for its repair',
    run(async (net) => {
      const { alice, bob, link } = await pair(net)
      link.dropNext()
      type(alice, 'a')
      await net.advance(5)
      expect(textOf(bob)).toBe('')
      await net.settle()
      expect(textOf(bob)).toBe('a')
      expect(net.messages.filter(({ fate }) => fate === 'lost')).toMatchObject([{ type: 'update' }])
    }),
  )

  it(
    'drop loses about the given share, and such a link still goes quiet',
    run(async (net) => {
      const { alice, link } = await pair(net)
      link.drop(0.25)
      for (let count = 0; count < 400; count++) link.connection(alice).sendStateless('')
      type(alice, 'a')
      await net.assertConverged()
      expect(net.messages.filter(({ fate }) => fate === 'lost').length).toBeCloseTo(100, -2)
    }),
  )

  it(
    'a link that drops everything times out, and returns when healed',
    run(async (net) => {
      const { alice, link } = await pair(net)
      link.drop()
      type(alice, 'a')
      await net.settle()
      expect(alice.errors[0].code).toBe('timeout')
      expect(link.connection(alice).pending).toBe(1)
      await net.heal().assertConverged()
    }),
  )

  it(
    'duplicate delivers twice',
    run(async (net) => {
      const { alice, bob, link } = await pair(net)
      const heard = vi.fn()
      link.duplicate().connection(bob).on('stateless', heard)
      link.connection(alice).sendStateless('hi')
      await net.settle()
      expect(heard.mock.calls).toEqual([['hi'], ['hi']])
    }),
  )

  it(
    'both ends notice a cut at once',
    run(async (net) => {
      const { alice, bob, link } = await pair(net)
      link.cut()
      await net.advance(0)
      expect([link.connection(alice).status, link.connection(bob).status]).toEqual(['offline', 'offline'])
    }),
  )

  it(
    'a partition splits links and broadcast media, even those made later',
    run(async (net) => {
      const [a, b, c, d] = ['a', 'b', 'c', 'd'].map((name) => net.peer(name))
      net.link(b, c)
      net.partition([a, b]).broadcast([a, b, c, d])
      type(a, 'a')
      type(d, 'd')
      await net.assertConverged(a, b)
      expect([a, b, c, d].map(textOf)).toEqual(['a', 'a', 'd', 'd'])
      await net.heal().assertConverged()
    }),
  )

  it(
    'on a broadcast medium, dropNext loses one post for all its listeners',
    run(async (net) => {
      const peers = ['a', 'b', 'c'].map((name) => net.peer(name))
      const tabs = net.broadcast(peers)
      await net.settle()
      tabs.resetCounts().dropNext()
      type(peers[0], 'a')
      await net.assertConverged()
      expect(tabs.messages.filter(({ fate }) => fate === 'lost')).toMatchObject([{ to: 'b' }, { to: 'c' }])
    }),
  )

  it(
    'a full link makes the sender wait, and it catches up in few messages',
    run(async (net) => {
      const { alice, link } = await pair(net, { capacity: 2 })
      link.hold()
      for (let count = 0; count < 50; count++) {
        type(alice, 'a')
        await net.advance(20)
      }
      link.release()
      await net.assertConverged()
      expect(link.from(alice).messages.length).toBeLessThan(10)
    }),
  )
})

describe('hosts', () => {
  it(
    'a server is dialled again after a cut, with the options of its end',
    run(async (net) => {
      const [viewer, server] = [net.peer('viewer'), net.server()]
      const link = net.link(server, viewer, { ends: { server: { peerAccess: 'read' } } })
      await net.settle()
      const first = link.connection(server)
      link.cut().heal()
      await net.settle()
      expect([first.status, link.connection(server).status]).toEqual(['closed', 'synced'])
      type(viewer, 'no')
      await expect(net.until(link.connection(viewer).flush())).rejects.toMatchObject({ code: 'read-only' })
    }),
  )

  it(
    'a member can leave a broadcast medium and join again',
    run(async (net) => {
      const [alice, bob] = [net.peer('alice'), net.peer('bob')]
      const tabs = net.broadcast([alice, bob])
      tabs.connection(bob).close()
      type(alice, 'a')
      await net.settle()
      expect(textOf(bob)).toBe('')
      tabs.join(bob)
      await net.assertConverged()
    }),
  )

  it(
    'a closed peer sends its last edit, and is compared no more',
    run(async (net) => {
      const { alice, bob } = await pair(net)
      type(alice, 'a')
      await alice.close()
      await net.settle()
      type(bob, 'b')
      await net.assertConverged()
      expect([textOf(alice), textOf(bob)]).toEqual(['a', 'ab'])
    }),
  )
})

describe('waiting', () => {
  it(
    'heartbeats are counted apart, and do not disturb the quiet',
    run(async (net) => {
      const { alice } = await pair(net)
      alice.awareness.setLocalState({ name: 'Alice' })
      type(alice, 'a')
      await net.settle()
      expect(net.messages.map(({ type }) => type).sort()).toEqual(['presence', 'update'])
      expect(net.heartbeats).toBeGreaterThan(20)
    }),
  )

  it(
    'quiet is long enough for a longer time-out and a longer reconnect delay',
    run(async (net) => {
      const [alice, server] = [net.peer('alice', { limits: { timeoutMs: 200_000 } }), net.server()]
      const link = net.link(alice, server, { ends: { alice: { reconnect: { minDelayMs: 400_000 } } } })
      type(alice, 'a')
      link.cut().heal()
      await net.assertConverged()
    }),
  )

  it(
    'until gives the value of a promise, or stops at a condition',
    run(async (net) => {
      const { alice, bob, link } = await pair(net)
      const start = net.nowMs
      link.delay(70)
      type(alice, 'a')
      const flushed = link.connection(alice).flush()
      await net.until(() => textOf(bob) === 'a')
      expect(net.nowMs - start).toBe(70)
      expect(await net.until(flushed)).toBe('received')
    }),
  )

  it(
    'until rejects when it would wait for ever',
    run(async (net) => {
      const { alice, link } = await pair(net)
      link.cut()
      type(alice, 'a')
      await expect(net.until(link.connection(alice).flush())).rejects.toThrow(/went quiet before/)
      await expect(net.until(() => false)).rejects.toThrow(/went quiet before/)
    }),
  )

  it('settle rejects when peers answer each other for ever', () =>
    simulate(async (net) => {
      const { alice, bob, link } = await pair(net)
      link.delay(5000)
      for (const { doc } of [alice, bob])
        doc.getMap().observe((_, { local }) => local || doc.getMap().set('by', 1))
      alice.doc.getMap().set('by', 1)
      await expect(net.settle()).rejects.toThrow(/still busy[^]*alice -> bob: update/)
    }))

  it('needs no real timer, and works while the global ones are faked', async () => {
    vi.useFakeTimers()
    onTestFinished(() => void vi.useRealTimers())
    await simulate(async (net) => {
      type((await pair(net)).alice, 'a')
      await net.assertConverged()
      expect(vi.getTimerCount()).toBe(0)
    })
  })

  it.for([['setImmediate'], ['setImmediate', 'MessageChannel']])(
    'runs on a platform without %j',
    async (names) => {
      onTestFinished(() => void vi.unstubAllGlobals())
      vi.resetModules()
      for (const name of names) vi.stubGlobal(name, undefined)
      const { nextTurn } = await import('../../src/testing/network/virtual-clock.js')
      let steps = 0
      void (async () => {
        while (steps < 1000) steps = await (steps + 1)
      })()
      await nextTurn()
      expect(steps).toBe(1000)
    },
  )
})

describe('seeds', () => {
  async function history(seed: number) {
    const net = createNetwork({ seed })
    const firstContent = ({ doc }) => doc.getText('text').insert(0, 'template')
    const { peers } = await runRandomly(net, TOPOLOGIES['tabs that each reach a server'], {
      server: () => ({ hooks: { firstContent } }),
    })
    await net.settle()
    await net.close()
    return [
      net.messages,
      net.heartbeats,
      net.nowMs,
      peers.map(({ doc }) => Y.encodeStateAsUpdate(doc).join()),
    ]
  }

  it('the same seed gives the same messages, times and bytes, and another does not', async () => {
    const first = await history(7)
    expect(await history(7)).toEqual(first)
    expect(await history(8)).not.toEqual(first)
  })

  it('a failure keeps its error and names its seed, which replays it', async () => {
    const scenario = async (net: Network) => {
      const { alice, bob } = await pair(net)
      type(alice, 'a')
      type(bob, 'b')
      await net.settle()
      expect(textOf(alice)).toBe('ab')
    }
    const failure = await simulate(scenario, { runs: 50 }).catch((error) => error)
    expect(failure).toMatchObject({ actual: 'ba', expected: 'ab' })
    const seed = Number(/Replay it with \{ seed: (\d+) \}/.exec(failure.stack)![1])
    await expect(simulate(scenario, { seed })).rejects.toThrow(failure.message)
  })

  it.for(['text', undefined, Object.freeze(new Error('frozen'))])(
    'names the seed when %s is thrown',
    (thrown) =>
      expect(simulate(() => Promise.reject(thrown), { seed: 5 })).rejects.toMatchObject({
        message: expect.stringContaining('{ seed: 5 }'),
        cause: thrown,
      }),
  )
})

it.for<[string, (net: Network) => unknown]>([
  ['a fractional seed', () => createNetwork({ seed: 0.5 })],
  ['no runs', () => simulate(() => {}, { runs: 0 })],
  ['a name twice', (net) => [net.peer('a'), net.server('a')]],
  ['a percentage as a rate', (net) => net.drop(10)],
  ['a backward range', (net) => net.delay(10, 5)],
  ['endless time', (net) => net.advance(Infinity)],
  ['a name for a host', (net) => net.link(net.peer('a'), 'b' as never)],
  ["another network's host", (net) => net.partition(createNetwork().server())],
  ['an end that is not there', (net) => net.link(net.peer('a'), net.peer('b'), { ends: { c: {} } })],
  ['too small a frame', (net) => net.broadcast([], { maxFrameBytes: 10 })],
])('refuses %s', ([, scenario]) =>
  expect(simulate(scenario)).rejects.toMatchObject({ code: 'invalid-argument' }),
)
