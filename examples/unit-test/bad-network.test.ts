// Run with: npx vitest run examples/unit-test
import { expect, test } from 'vitest'
import { simulate } from 'ysync-connector/testing'

test('offline edits survive a partition and a lossy link', () =>
  simulate(
    async (net) => {
      const [alice, bob, server] = [net.peer('alice'), net.peer('bob'), net.server()]
      net.link(alice, server).delay(20, 200)
      net.link(bob, server)
      await net.settle()

      net.partition(alice)
      alice.doc.getArray('items').push(['milk'])
      bob.doc.getArray('items').push(['eggs'])
      await net.settle()
      expect(bob.doc.getArray('items').toArray()).toEqual(['eggs'])

      net.heal().drop(0.1)
      await net.assertConverged()
      expect(bob.doc.getArray('items').toArray().sort()).toEqual(['eggs', 'milk'])
    },
    { runs: 20 },
  ))
