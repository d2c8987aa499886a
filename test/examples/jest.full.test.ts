import { cp, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { packedProject, root, run } from '../support/packed.js'

test("the Jest example passes with the packed package, under Jest's fake timers and no configuration", async () => {
  const project = await packedProject()
  onTestFinished(() => rm(project, { recursive: true }))
  await cp(join(root, 'examples/jest/peers.test.cjs'), join(project, 'peers.test.js'))
  const jest = join(root, 'examples/jest/node_modules/jest/bin/jest.js')
  const { stdout } = await run(process.execPath, [jest, '--json', '--no-cache'], project)
  const { numPassedTests, numTotalTests } = JSON.parse(stdout)
  expect([numPassedTests > 0, numPassedTests]).toEqual([true, numTotalTests])
}, 300_000)
