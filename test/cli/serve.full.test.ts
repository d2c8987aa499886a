import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { describe, expect, it, onTestFinished } from 'vitest'
import WebSocket from 'ws'
import { WebsocketProvider } from 'y-websocket'
import * as Y from 'yjs'
import { runCli } from '../support/cli.js'
import { editor, expectRefusal, fileWith, serving, tempDir, textAt, textsIn } from './helpers.js'

const refused = (env = {}, ...args: string[]) => runCli(args, { env: { PORT: '0', ...env } })

/** Holds every write until the server starts to close, so that only the shutdown can store an edit. */
const HOLD_WRITES = `export function setup(server) {
  const { store } = server.context.options.storage
  const append = store.append.bind(store)
  const signalled = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve))
  store.append = (...args) => signalled.then(() => append(...args))
}`

describe('serve', () => {
  it('says where it listens, where data goes and who may connect, and serves a stock client', async () => {
    const cli = await serving({ env: { HOST: '', YPERSISTENCE: '' } })
    expect(cli.stdout()).toMatch(
      /^Listening on ws:\/\/localhost:\d+\n.* in memory .*\nAnyone who can connect/,
    )
    const doc = new Y.Doc()
    const provider = new WebsocketProvider(cli.url, 'notes', doc, { WebSocketPolyfill: WebSocket })
    onTestFinished(() => [provider, doc].forEach((each) => each.destroy()))
    doc.getText('body').insert(0, 'hello')
    await expect.poll((await editor(cli.url)).read).toBe('hello')
    expect(await (await fetch(cli.httpUrl)).text()).toBe('okay')
  })

  it.each(['SIGINT', 'SIGTERM'] as const)('stores everything on %s', async (signal) => {
    const dir = tempDir()
    const cli = await serving({ args: ['--persistence', dir, '--hooks', fileWith('h.mjs', HOLD_WRITES)] })
    expect(cli.stdout()).toContain(`stored in the folder ${JSON.stringify(dir)}`)
    const [writer, reader] = [await editor(cli.url), await editor(cli.url)]
    writer.type('last words')
    await expect.poll(reader.read).toBe('last words')
    // Twice, as a Ctrl-C under npx arrives.
    cli.process.kill(signal)
    expect(await cli.stop(signal)).toMatchObject({ code: 0, stderr: '' })
    expect(await textsIn(dir)).toEqual({ notes: 'last words' })
  })

  it('fails loudly if an edit cannot be stored at shutdown', async () => {
    const hooks = HOLD_WRITES.replace('append(...args))', "Promise.reject(new Error('disk full')))")
    const cli = await serving({ args: ['--persistence', tempDir(), '--hooks', fileWith('h.mjs', hooks)] })
    const [writer, reader] = [await editor(cli.url), await editor(cli.url)]
    writer.type('x')
    await expect.poll(reader.read).toBe('x')
    const { code, stderr } = await cli.stop()
    expect([code, stderr]).toEqual([1, expect.stringMatching(/Not every edit is stored.*disk full/)])
  })

  it('stops by its deadline if the store is silent, and names what is not stored', async () => {
    const hooks = fileWith('h.mjs', HOLD_WRITES.replace('append(...args))', 'new Promise(() => {}))'))
    const cli = await serving({
      args: ['--persistence', tempDir(), '--hooks', hooks, '--stop-timeout', '200'],
    })
    const [writer, reader] = [await editor(cli.url), await editor(cli.url)]
    writer.type('x')
    await expect.poll(reader.read).toBe('x')
    const { code, stderr } = await cli.stop()
    expect([code, stderr]).toEqual([1, expect.stringMatching(/ERROR Not every edit is stored.*"notes"/)])
  })

  it('goes on using a folder that is really called "~"', async () => {
    const cwd = tempDir()
    mkdirSync(join(cwd, '~', 'data'), { recursive: true })
    const cli = await serving({ cwd, env: { YPERSISTENCE: '~/data', HOME: tempDir() } })
    expect(cli.stdout()).toContain(join('~', 'data'))
  })

  it('keeps a confirmed edit in SQLite through a kill', async () => {
    const env = { YPERSISTENCE: `sqlite:${join(tempDir(), 'new', 'y.db')}` }
    const first = await serving({ env })
    const writer = await editor(first.url)
    writer.type('kept')
    expect(await writer.connection.flush()).toBe('stored')
    writer.connection.close()
    await first.stop('SIGKILL')
    expect((await editor((await serving({ env })).url)).read()).toBe('kept')
  })

  it.each([
    ['false', 'draft'],
    ['true', ''],
  ])('with GC=%s has %j of deleted text', async (GC, kept) => {
    const { url } = await serving({ env: { GC } })
    const writer = await editor(url)
    writer.type('draft')
    const snapshot = Y.snapshot(writer.doc)
    await writer.connection.flush()
    writer.text.delete(0, 5)
    await writer.connection.flush()
    expect(await textAt(snapshot, url)).toBe(kept)
  })

  it('keeps nothing with --relay', async () => {
    const { url, httpUrl } = await serving({ args: ['--relay'] })
    const [writer, reader] = [await editor(url), await editor(url)]
    writer.type('passing')
    await expect.poll(reader.read).toBe('passing')
    for (const { connection } of [writer, reader]) connection.close()
    await expect.poll(async () => (await fetch(`${httpUrl}/metrics`)).text()).toContain('ysync_connections 0')
    expect((await editor(url)).read()).toBe('')
  })

  it('refuses a busy port and a folder in use', async () => {
    const YPERSISTENCE = tempDir()
    const { port } = await serving({ env: { YPERSISTENCE } })
    expectRefusal(await refused({ HOST: '127.0.0.1', PORT: String(port) }), /port is in use.*--port/)
    expectRefusal(await refused({ YPERSISTENCE }), /in use by another process/)
  })

  it.each([
    [{ PORT: 'http' }, [], /^PORT must be/],
    [{ CALLBACK_TIMEOUT: '-1' }, [], /^CALLBACK_TIMEOUT must be/],
    [{ YPERSISTENCE: 'package.json' }, [], /is a file.*sqlite:/],
    [{ YPERSISTENCE: 'package.json/data' }, [], /Cannot open the folder.*Check YPERSISTENCE/],
    [{ YPERSISTENCE: 'sqlite:package.json' }, [], /not a database.*Check YPERSISTENCE/],
    [{ CALLBACK_URL: 'http://127.0.0.1' }, ['--relay'], /relay keeps no documents, which CALLBACK_URL/],
    [{ YPERSISTENCE: 'data', REDIS_URL: 'redis://127.0.0.1' }, [], /folder cannot be shared/],
  ])('refuses %j %j in one line', async (env, args, message) => {
    expectRefusal(await refused(env, ...args), message)
  })

  it('answers --help and --version whatever the variables hold', async () => {
    const { version } = JSON.parse(readFileSync('package.json', 'utf8'))
    expect(await refused({ PORT: 'x' }, '--version')).toMatchObject({ code: 0, stdout: `${version}\n` })
    expect((await refused({ PORT: 'x' }, 'import', '-h')).stdout).toMatch(/^Usage: [^]*--port <number> +PORT/)
  })
})

describe('a hooks module', () => {
  const HOOKS = `{
    authorize: ({ token }) => (token === 'key' ? { access: 'write', identity: 'ada' } : 'deny'),
    firstContent: ({ doc, docId }) => doc.getText('body').insert(0, 'new ' + docId),
    setup(server) {
      server.on('connect', ({ identity }) => console.log('hello', identity))
      setInterval(() => {}, 1000)
    },
  }`

  it.each([
    ['my #hooks.mjs', `export const { authorize, firstContent, setup } = ${HOOKS}`],
    ['hooks.mjs', `export default ${HOOKS}`],
    ['hooks.cjs', `module.exports = ${HOOKS}`],
  ])('in %s supplies authorize and the other hooks', async (name, source) => {
    const cli = await serving({ args: ['--hooks', name], cwd: dirname(fileWith(name, source)) })
    expect(cli.stdout()).toContain('Access is decided by the authorize hook.')
    await expect(editor(cli.url)).rejects.toMatchObject({ code: 'unauthorized' })
    expect((await editor(cli.url, 'plan', { token: 'key' })).read()).toBe('new plan')
    expect(await cli.stop()).toMatchObject({ code: 0, stdout: expect.stringContaining('hello ada') })
  })

  it.each([
    ["export const authorise = () => 'deny'", /exports "authorise". Export only authorize/],
    ['export let authorize', /authorize with type function; got undefined/],
    ["export default () => 'deny'", /exports "default"/],
    ['export {}', /has no hooks/],
    ["throw new Error('two\\nlines')", /does not load: two lines/],
    ['export const limits = { maxSocket: 1 }', /No limit is called "maxSocket"; use .*maxSockets/],
    ["export const setup = () => Promise.reject('no')", /setup hook threw: no/],
  ])('is refused, not ignored, if it says: %s', async (source, message) => {
    expectRefusal(await refused({}, '--hooks', fileWith('hooks.mjs', source)), message)
  })

  it('that leaves an error uncaught stops the server with everything stored', async () => {
    const dir = tempDir()
    const source =
      "export const setup = (server) => server.on('change', async () => { throw new Error('oops') })"
    const cli = await serving({ args: ['--persistence', dir, '--hooks', fileWith('hooks.mjs', source)] })
    ;(await editor(cli.url)).type('saved')
    expect(await cli.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('oops') })
    expect(await textsIn(dir)).toEqual({ notes: 'saved' })
  })
})

describe('without the optional packages', () => {
  function installWith(...packages: string[]) {
    const dir = tempDir()
    mkdirSync(join(dir, 'node_modules'))
    for (const name of packages)
      symlinkSync(
        resolve(name === 'better-sqlite3' ? 'test/native/node_modules' : 'node_modules', name),
        join(dir, 'node_modules', name),
      )
    return dir
  }

  /** The command with its required dependencies alone, and run from elsewhere, as npx has it. */
  function bare() {
    const dir = installWith('eventemitter3', 'lib0', 'ws', 'y-protocols', 'yjs')
    for (const name of ['src', 'package.json']) cpSync(name, join(dir, name), { recursive: true })
    return { main: join(dir, 'src/cli/main.ts'), cwd: tempDir() }
  }

  // Package managers set NODE_PATH, and newer releases of Node have a SQLite driver of their own.
  const hasSqlite = process.allowedNodeEnvironmentFlags.has('--no-experimental-sqlite')
  const env = { PORT: '0', NODE_PATH: '', NODE_OPTIONS: hasSqlite ? '--no-experimental-sqlite' : '' }

  it.each([
    [['--persistence', 'sqlite:y.db'], 'better-sqlite3@12'],
    [['--persistence', 'postgres://127.0.0.1/y'], 'pg@8'],
    [['--redis-url', 'redis://127.0.0.1'], 'ioredis@6'],
    [['--jwt-secret', 'x'.repeat(32)], 'jose@6'],
  ])('%j names what to install', async (args, release) => {
    expectRefusal(await runCli(args, { ...bare(), env }), RegExp(`Run: npm install ${release}`))
  })

  it('the import of LevelDB names what to install', async () => {
    const args = ['import', dirname(fileWith('CURRENT', '')), '--persistence', 'data']
    expectRefusal(await runCli(args, { ...bare(), env }), /Run: npm install classic-level@3/)
  })

  it('a folder is served, and a package in the current folder is found', async () => {
    const options = { ...bare(), cwd: installWith('better-sqlite3') }
    for (const YPERSISTENCE of ['data', 'sqlite:y.db']) {
      const cli = await serving({ ...options, env: { ...env, YPERSISTENCE } })
      expect(await cli.stop()).toMatchObject({ code: 0, stderr: '' })
    }
  })
})
