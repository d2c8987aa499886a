import { expect, test } from 'vitest'
import { root, run } from '../support/packed.js'

test('the example falls back, returns, and ends by itself', async () => {
  const { stdout, stderr } = await run(
    process.execPath,
    ['--import', 'tsx', 'examples/http-fallback/main.ts'],
    root,
  )
  expect([stdout.trim().split('\n'), stderr]).toEqual([
    ['Over HTTP: Written in the office', 'Over a WebSocket: Written in the office, and finished at home.'],
    '',
  ])
})
