import { beforeEach, expect, onTestFinished, test, vi } from 'vitest'
import { createPeers } from 'ysync-connector/testing'
import { client, join } from '../support/peers.js'

beforeEach(() => {
  vi.useFakeTimers()
  return () => void vi.useRealTimers()
})

test.each([0, 60_000, 3_600_000])(
  'twenty peers settle with no advancing, after a jump of %i ms',
  async (ms) => {
    const peers = await createPeers(20)
    onTestFinished(() => peers.close())
    vi.advanceTimersByTime(ms)
    for (let round = 0; round < 5; round++) {
      for (const { doc } of peers) doc.getText().insert(0, 'x')
      await peers.settle()
    }
    expect(peers.map(({ doc }) => doc.getText().length)).toEqual(Array(20).fill(100))
  },
)

test.each([
  ['chain', (a: number, b: number) => b === a + 1],
  ['mesh', (a: number, b: number) => b > a],
])('a %s of pipes carries an edit with no advancing, after a jump', async (_, isJoined) => {
  const peers = Array.from({ length: 6 }, () => client())
  const links = peers.flatMap((left, a) =>
    peers.flatMap((right, b) => (isJoined(a, b) ? [join(left, right)[0]] : [])),
  )
  for (const link of links) await link.flush()
  vi.advanceTimersByTime(60_000)
  peers[0].type('hello')
  for (const link of links) await link.flush()
  expect(peers.map(({ read }) => read())).toEqual(Array(6).fill('hello'))
})
