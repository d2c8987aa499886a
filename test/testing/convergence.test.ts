import { describe, expect, it } from 'vitest'
import { memoryStorage } from 'ysync-connector/storage'
import { simulate } from 'ysync-connector/testing'
import { cluster, runRandomly, TOPOLOGIES } from './random-network.js'

// For a longer hunt: SEED=1000 RUNS=500 npx vitest run test/testing/convergence --testTimeout 0
const options = { seed: Number(process.env.SEED ?? 1), runs: Number(process.env.RUNS ?? 20) }

describe.for(Object.entries(TOPOLOGIES))('a random faulty network: %s', ([, topology]) => {
  it('converges once healed, with nothing pending, and goes quiet', () =>
    simulate(async (net) => {
      const { peers, media, tags } = await runRandomly(net, topology)
      await net.assertConverged()

      for (const { doc, awareness, errors } of peers) {
        expect(doc.getArray('tags').toArray().sort()).toEqual(tags.sort())
        for (const { awareness: other } of peers) {
          const state = other.getLocalState()
          if (state && 'cursor' in state) expect(awareness.getStates().get(other.clientID)).toEqual(state)
        }
        expect(errors.filter(({ code }) => code !== 'timeout')).toEqual([])
      }
      for (const medium of media) {
        const ends = peers.filter((peer) => medium.from(peer).messages.length)
        for (const peer of ends)
          expect(medium.connection(peer)).toMatchObject({ status: 'synced', pending: 0 })
      }

      // A minute has 6 heartbeats each way with their answers, and 4 renewals of each presence.
      await net.resetCounts().advance(60_000)
      for (const peer of peers) {
        for (const other of peers)
          expect(net.from(peer).to(other).heartbeats).toBeLessThanOrEqual(20 + 10 * peers.length)
      }
      expect(net.messages.filter(({ type }) => type !== 'presence')).toEqual([])
    }, options))

  it('leaves no cursor behind when a peer leaves', () =>
    simulate(
      async (net) => {
        const { peers } = await runRandomly(net, topology, { steps: 20 })
        // The last, since in a chain any other would split the network.
        const leaver = peers.pop()!
        leaver.awareness.setLocalState({ cursor: 1 })
        await net.advance(net.pick([0, 50, 20_000]))
        await leaver.close()
        await net.assertConverged()
        for (const { awareness } of peers) expect(awareness.getStates().has(leaver.doc.clientID)).toBe(false)
      },
      { ...options, runs: options.runs / 4 },
    ))
})

describe('a random faulty network with stores', () => {
  const shared = () => {
    const storage = memoryStorage()
    return () => storage
  }
  const separate = () => memoryStorage

  it.for([
    ['one server', TOPOLOGIES.star, separate],
    ['linked servers', TOPOLOGIES['linked servers'], separate],
    ['a cluster', cluster, shared],
  ] as const)('converges, though unused documents are unloaded: %s', ([, topology, makeStores]) =>
    simulate(async (net) => {
      const nextStore = makeStores()
      const { peers, tags } = await runRandomly(net, topology, { server: () => ({ storage: nextStore() }) })
      await net.assertConverged()
      expect(peers[0].doc.getArray('tags').toArray().sort()).toEqual(tags.sort())
    }, options),
  )
})
