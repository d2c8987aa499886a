import { execFile } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { cp, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { createContext, handleConnector, SyncError, webSocketConnector } from 'ysync-connector'
import { createServer } from 'ysync-connector/server'
import { memoryStorage } from 'ysync-connector/storage'
import { fileStorage } from 'ysync-connector/storage/file'
import { describeUnless } from '../support/describe-unless.js'
import { packedProject, root } from '../support/packed.js'

const here = (path) => join(root, 'test/runtimes', path)
// The file store's lock is a Unix socket with a random name, so --allow-net cannot list it.
const DENO_FLAGS = ['run', '--cached-only', '--allow-net', '--allow-read', '--allow-write', '--allow-env']
const node = (major) =>
  process.env[`NODE_${major}`] ?? (process.version.startsWith(`v${major}.`) ? process.execPath : '')
const RUNTIMES = [
  { name: 'Node 20', program: node(20), flags: [], version: /^v20\./ },
  { name: 'Node 24', program: node(24), flags: [], version: /^v24\./ },
  { name: 'Bun', program: here('node_modules/bun/bin/bun.exe'), flags: ['--no-install'], version: /^1\./ },
  { name: 'Deno', program: here('node_modules/deno/deno'), flags: DENO_FLAGS, version: /^deno 2\./ },
]

describe('the packed tarball', () => {
  let project
  beforeAll(async () => {
    project = await packedProject()
    for (const name of ['client.mjs', 'server.mjs']) await cp(here(name), join(project, name))
    return () => rm(project, { recursive: true })
  }, 300_000)

  for (const runtime of RUNTIMES) {
    const missing =
      !existsSync(runtime.program) && `${runtime.name} was not found. docs/browsers.md says how to get it.`
    describeUnless(missing, `on ${runtime.name}`, () => testsOn(runtime))
  }

  function testsOn({ name, program, flags, version }) {
    function start(...args) {
      const env = {
        ...process.env,
        DENO_NO_UPDATE_CHECK: '1',
        DO_NOT_TRACK: '1',
        DENO_DIR: join(project, '.deno'),
      }
      const running = promisify(execFile)(program, args, { cwd: project, env, timeout: 50_000 })
      onTestFinished(() => void running.child.kill())
      return running
    }

    it('is the runtime that it claims to be', async () => {
      expect((await start('--version')).stdout).toMatch(version)
    })

    it('gets the files that are meant for it', async () => {
      // Only a file inside the package can use its private imports.
      const script = join(project, 'node_modules/ysync-connector/resolve.js')
      await writeFile(
        script,
        `for (const name of ['#defaults', '#host', '#pool']) console.log(import.meta.resolve(name))`,
      )
      const { stdout } = await start(...flags, script)
      const pool = name.startsWith('Node') ? 'pool.js' : 'inline.js'
      expect(stdout.match(/[\w-]+\.js$/gm)).toEqual(['defaults.js', 'host-node.js', pool])
    })

    it('syncs as a WebSocket client, reconnects, and lets the process end', async () => {
      const server = createServer({ storage: memoryStorage() })
      onTestFinished(() => server.close())
      const { doc, awareness } = server.context.open('notes')
      const original = new Uint8Array(randomBytes(3_000_000))
      doc.getText('body').insert(0, 'héllo 🌍')
      doc.getMap('files').set('original', original)
      let present
      server.on('stateless', ({ connection }) => {
        present = [...awareness.getStates().values()]
        connection.close(new SyncError('disconnected', 'Dropped by the test'))
      })
      const { url } = await server.listen({ host: '127.0.0.1', port: 0 })

      const { stdout, stderr } = await start(...flags, 'client.mjs', url)
      expect(stderr).toBe('')
      expect(JSON.parse(stdout)).toEqual({
        greeting: 'héllo 🌍',
        statusAfterDrop: 'offline',
        receipts: ['stored', 'stored'],
      })
      expect(doc.getText('body').toString()).toBe('héllo 🌍, answered, and returned')
      expect(Buffer.compare(doc.getMap('files').get('copy'), original)).toBe(0)
      expect(present).toContainEqual({ name: 'client' })
    })

    it('serves a client from a file store, and lets the process end', async () => {
      const dir = join(project, name)
      const running = start(...flags, 'server.mjs', dir)
      const [url] = await Promise.race([once(running.child.stdout, 'data'), running])
      const client = createContext()
      onTestFinished(() => client.close())
      client.open('notes').doc.getText('body').insert(0, 'kept')
      expect(await handleConnector(client, 'notes', webSocketConnector(url.trim())).flush()).toBe('stored')
      await client.close()
      expect((await running).stderr).toBe('')

      const reader = createContext({ storage: fileStorage(dir) })
      onTestFinished(() => reader.close())
      const handle = reader.open('notes')
      await handle.whenLoaded()
      expect(handle.doc.getText('body').toString()).toBe('kept')
    })
  }
})
