import { expect } from 'vitest'
import { simulate } from 'ysync-connector/testing'
import { runMixed } from './scenario.js'

/** Runs the scenarios of some seeds, and makes sure that they did put each promise to the test. */
export async function checkSeeds(seed: number, runs: number) {
  const checked = new Set<string>()
  await simulate(
    async (net) => {
      for (const [kind, count] of Object.entries(await runMixed(net))) if (count) checked.add(kind)
    },
    { seed, runs },
  )
  expect([...checked]).toEqual(
    expect.arrayContaining(['flushes', 'stored', 'subdocuments', 'cursors', 'messages']),
  )
}
