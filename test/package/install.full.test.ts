// These install the checkout's last commit, as a reader of the README would.
import { readFileSync } from 'node:fs'
import { cp, mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, onTestFinished, test } from 'vitest'
import { root, run } from '../support/checkout.js'
import { startCli } from '../support/cli.js'

const TIMEOUT_MS = 900_000
const blocks = [...readFileSync(join(root, 'README.md'), 'utf8').matchAll(/^```sh\n([^]*?)^```/gm)].map(
  ([, code]) => code,
)

const VARIABLES = {
  REPOSITORY: pathToFileURL(root).href.replace(/\/$/, ''),
  // Whatever tries to compile fails.
  CC: 'false',
  CXX: 'false',
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  // The full suite's own way to packages that a user does not have.
  NODE_PATH: '',
}

/** Runs the README's shell block that matches, in an empty project, and tries what it installed. */
async function follow(pattern: RegExp): Promise<string> {
  const block = blocks.find((code) => pattern.test(code))
  expect(block, `a shell block in the README that matches ${pattern}`).toBeDefined()
  const project = await mkdtemp(join(tmpdir(), 'ysync-'))
  onTestFinished(() => rm(project, { recursive: true }))
  await writeFile(join(project, 'package.json'), '{ "private": true }\n')
  await run('bash', ['-euc', block], project, VARIABLES)

  await cp(join(root, 'test/package/use.cjs'), join(project, 'use.cjs'))
  for (const how of ['import', 'require']) {
    expect(await run(process.execPath, ['use.cjs', how], project, VARIABLES)).toEqual({
      stdout: 'hello\n',
      stderr: '',
    })
  }
  const { stdout } = await run('npx', ['--no', '--', 'ysync-connector', '--version'], project, VARIABLES)
  expect(stdout).toMatch(/\d+\.\d+\.\d+/)
  const server = await startCli({ main: join(project, 'node_modules/.bin/ysync-connector'), cwd: project })
  expect(await server.stop()).toMatchObject({ code: 0 })
  return project
}

test("the README's lines install it from a git URL", () => follow(/npm install "?git\+/), TIMEOUT_MS)

test(
  "the README's lines install it from a tarball, and the clone's demo runs, with no compiler",
  async () => {
    const project = await follow(/npm pack/)
    await expect(run('npm', ['start'], join(project, 'ysync-connector'), VARIABLES)).resolves.toBeDefined()
  },
  TIMEOUT_MS,
)
