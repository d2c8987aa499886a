import { describe, expect, it } from 'vitest'
import { simulate } from 'ysync-connector/testing'

// Each of these is a failure of the random networks, reduced.
const LONG = 'x'.repeat(1000)

describe('on a medium with a largest frame', () => {
  it('a lost hello does not end the connection for good', () =>
    simulate(
      async (net) => {
        const [alice, bob] = [net.peer('alice'), net.peer('bob')]
        alice.doc.getText().insert(0, LONG)
        const link = net.link(alice, bob, { maxFrameBytes: 256 })
        link.from(bob).dropNext()
        await net.assertConverged()
        expect(link.messages.filter(({ fate }) => fate === 'lost')).toMatchObject([{ type: 'hello' }])
      },
      { seed: 1, runs: 3 },
    ))

  it('a long edit that waits for a lost handshake does not block its repeat', () =>
    simulate(
      async (net) => {
        const [alice, bob] = [net.peer('alice'), net.peer('bob')]
        const link = net.link(alice, bob, { maxFrameBytes: 256 }).drop()
        await net.advance(100)
        link.heal()
        alice.doc.getText().insert(0, 'short')
        await net.advance(100)
        alice.doc.getText().insert(0, LONG)
        await net.assertConverged()
      },
      { seed: 1, runs: 3 },
    ))
})

it('a lost deletion is repaired on a link that lost both its hellos', () =>
  simulate(
    async (net) => {
      const [alice, bob, server] = [net.peer('alice'), net.peer('bob'), net.server()]
      alice.doc.getText().insert(0, 'ab')
      net.link(alice, server)
      net.from(server).to(bob).dropNext()
      net.from(bob).dropNext()
      const link = net.link(bob, server)
      await net.assertConverged()

      link.dropNext()
      alice.doc.getText().delete(0, 1)
      await net.assertConverged()
      const lost = link.messages.filter(({ fate }) => fate === 'lost')
      expect(lost.map(({ type }) => type)).toEqual(['hello', 'hello', 'update'])
    },
    { seed: 1, runs: 3 },
  ))
