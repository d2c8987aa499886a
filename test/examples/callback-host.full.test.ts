import { expect, test } from 'vitest'
import { root, run } from '../support/packed.js'

test('the callback host example syncs two child processes, and ends by itself', async () => {
  const { stdout, stderr } = await run(
    process.execPath,
    ['--import', 'tsx', 'examples/callback-host/main.ts'],
    root,
  )
  expect(stdout).toBe(
    'Ada joined guestbook\nBob joined guestbook\nThe server has: Ada was here. Bob was here. \n',
  )
  expect(stderr).toBe('')
})
