import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { cp, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { multiplex } from 'ysync-connector'
import { httpConnector } from 'ysync-connector/http'
import { over } from '../http/helpers.js'
import { describeUnless } from '../support/describe-unless.js'
import { packedProject, root } from '../support/packed.js'
import { ours, PROTOCOLS, stock } from './helpers.js'

const RUNTIMES = [
  { name: 'bun', program: 'bun/bin/bun.exe', flags: ['--no-install'] },
  { name: 'deno', program: 'deno/deno', flags: ['run', '--cached-only', '--allow-net', '--allow-env'] },
].map((runtime) => ({ ...runtime, program: join(root, 'test/runtimes/node_modules', runtime.program) }))

const missing =
  !RUNTIMES.every(({ program }) => existsSync(program)) &&
  'The other runtimes are not installed. Get them with `npm ci --prefix test/runtimes`.'

describeUnless(missing, 'the portable server', () => {
  let project: string
  beforeAll(async () => {
    project = await packedProject()
    for (const { name } of RUNTIMES)
      await cp(join(root, `examples/portable/${name}.js`), join(project, `${name}.mjs`))
    return () => rm(project, { recursive: true })
  }, 300_000)

  describe.each(RUNTIMES)('in the example for $name', ({ name, program, flags }) => {
    async function start() {
      const env = {
        ...process.env,
        PORT: '0',
        DENO_NO_UPDATE_CHECK: '1',
        DO_NOT_TRACK: '1',
        DENO_DIR: join(project, '.deno'),
      }
      const child = spawn(program, [...flags, `${name}.mjs`], { cwd: project, env })
      onTestFinished(() => void child.kill('SIGKILL'))
      const output = { errors: '' }
      child.stderr.on('data', (text) => (output.errors += text))
      const exited = once(child, 'close')
      const [line] = await Promise.race([once(child.stdout, 'data'), exited])
      expect(String(line), output.errors).toContain('Listening')
      return { child, exited, output, url: /ws:\S+/.exec(String(line))[0] }
    }

    test('serves every kind of client in one document', async () => {
      const { url, output } = await start()
      const own = [
        ...PROTOCOLS.map((protocol) => ours(url, { protocol })),
        over(httpConnector(url)),
        over(multiplex(httpConnector(url))),
      ]
      const peers = [...own, stock('y-websocket 3', url), stock('Hocuspocus 4', url)]
      await Promise.all(own.map(({ connection }) => connection.whenSynced()))
      await expect.poll(() => peers.every((peer) => peer.isSynced?.() ?? true)).toBe(true)
      for (const peer of peers) {
        peer.awareness.setLocalState({ name: 'here' })
        peer.type('x'.repeat(500_000))
      }
      const seen = () => peers.map((peer) => [peer.text.length, peer.names().length])
      await expect.poll(seen).toEqual(Array(6).fill([3_000_000, 6]))
      for (const { connection } of own) connection.close()
      await expect.poll(() => peers.at(-1).names()).toHaveLength(2)
      expect(await (await fetch(url.replace('ws', 'http'))).json()).toMatchObject({ status: 'ok' })
      expect([output.errors, own.flatMap(({ errors }) => errors)]).toEqual(['', []])
    })

    test('tells its clients when it stops, and lets the process end', async () => {
      const { url, child, exited, output } = await start()
      const peers = [ours(url, { reconnect: false }), over(httpConnector(url), { reconnect: false })]
      await Promise.all(peers.map(({ connection }) => connection.whenSynced()))
      child.kill('SIGINT')
      for (const { connection } of peers)
        expect(await connection.closed).toMatchObject({ code: 'shutting-down' })
      expect([await exited, output.errors]).toEqual([[0, null], ''])
    })
  })
})
