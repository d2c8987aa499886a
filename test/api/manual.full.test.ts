import { execFile } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import * as Y from 'yjs'
import { docWith, expectRefusal, serving, tempDir, textOf } from '../cli/helpers.js'
import { SECRET } from '../jwt/issuer.js'
import { runCli } from '../support/cli.js'
import { caller, change, outcome, updateOf } from './helpers.js'

const page = readFileSync(new URL('../../docs/http-api.md', import.meta.url), 'utf8')
const env = { YSYNC_JWT_SECRET: SECRET }

/** A pattern for an answer as the page shows it. An ellipsis stands for anything. */
const patternOf = (shown: string) => RegExp(`^${shown.replace(/[[\]{}]/g, '\\$&').replaceAll('…', '.*')}$`)

test('every curl line of the manual gives the answer that it shows', async () => {
  const cwd = tempDir()
  const args = /started with `(.*?)`/.exec(page)[1].split(' ')
  const cli = await serving({ args, env, cwd })
  expect(cli.stdout()).toContain('The HTTP API is at /api/documents.')
  const doc = docWith('Hello')
  writeFileSync(join(cwd, 'update.bin'), Y.encodeStateAsUpdate(doc))
  writeFileSync(
    join(cwd, 'next.bin'),
    change(doc, (text) => text.insert(5, ' world')),
  )

  const tokenArgs = /npx ysync-connector (.*)\)/.exec(page)[1].replaceAll("'", '').split(' ')
  const variables = {
    PATH: process.env.PATH,
    API: /^API=(.*)/m.exec(page)[1].replace('http://localhost:1234', cli.httpUrl),
    AUTH: `Authorization: Bearer ${(await runCli(tokenArgs, { env })).stdout.trim()}`,
    VERSION: '',
  }
  const steps = [...page.matchAll(/^# .*\): (\d+) ?(.*)\n(curl .*)/gm)]
  expect(steps).toHaveLength(page.match(/^curl /gm).length)
  for (const [, status, shown, line] of steps) {
    const script = `${line} -sS -w '%{http_code}'`
    const { stdout } = await promisify(execFile)('sh', ['-c', script], { cwd, env: variables })
    const body = stdout.slice(0, -3).trim()
    expect([line, stdout.slice(-3), body]).toEqual([line, status, expect.stringMatching(patternOf(shown))])
    if (status === '201') variables.VERSION = JSON.parse(body).id
  }
  expect(textOf(readFileSync(join(cwd, 'notes.bin')))).toBe('Hello')
  expect(await cli.stop()).toMatchObject({ code: 0, stderr: '' })
})

test('the command makes and keeps versions as its settings say', async () => {
  const args = ['--api', '--versions', '--versions-every', '1s', '--versions-keep', '1']
  const { httpUrl } = await serving({ args, env: { YPERSISTENCE: tempDir() } })
  const { post, json } = caller(`${httpUrl}/api`)
  await post('/a', updateOf('one'))
  await expect.poll(async () => (await json('/a/versions')).versions, { timeout: 10_000 }).toHaveLength(1)
  await post('/a', updateOf('two'))
  const latest = await (await post('/a/versions')).json()
  expect(await json('/a/versions')).toEqual({ versions: [latest] })
  expect(await outcome(post('/a/shrink'))).toBe('403 unauthorized')
})

test.each([
  [['--api', '--relay'], /relay keeps no documents, which YSYNC_API needs/],
  [['--versions'], /Set YPERSISTENCE/],
  [['--versions-keep', '5'], /Add --versions/],
  [['--versions-every', 'often'], /--versions-every must be a time/],
  [['token', 'a', '--manage', '--read-only'], /not both/],
])('the command refuses %j', async (args, pattern) => {
  expectRefusal(await runCli(args, { env: { ...env, PORT: '0' } }), pattern)
})
