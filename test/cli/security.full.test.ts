import { execFile, execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { decodeJwt } from 'jose'
import { describe, expect, it, onTestFinished } from 'vitest'
import WebSocket from 'ws'
import { WebsocketProvider } from 'y-websocket'
import * as Y from 'yjs'
import { SyncError } from 'ysync-connector'
import { httpConnector } from 'ysync-connector/http'
import { issuer, keyPair, SECRET, sign } from '../jwt/issuer.js'
import { runCli, spawnCli } from '../support/cli.js'
import { client } from '../support/peers.js'
import { editor, expectRefusal, fileWith, serving, tempDir } from './helpers.js'

const refused = (env = {}, ...args: string[]) => runCli(args, { env: { PORT: '0', ...env } })
const tokenFor = async (env, ...args: string[]) => (await runCli(['token', ...args], { env })).stdout.trim()
const jsonLines = (text: string) =>
  text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))

describe('tokens', () => {
  it('from the token command open just the documents that they name', async () => {
    const env = { YSYNC_JWT_SECRET: SECRET, YSYNC_JWT_AUDIENCE: 'sync', YSYNC_JWT_ALGORITHMS: 'hs512' }
    const cli = await serving({ env })
    expect(cli.stdout()).toContain('Access needs a token')
    const token = await tokenFor(env, 'team/*', '--user', 'ada', '--expires', '5m')
    const { sub, exp, iat } = decodeJwt(token)
    expect([sub, Math.round((exp - iat) / 60)]).toEqual(['ada', 5])
    const writer = await editor(cli.url, 'team/plan', { token })
    writer.type('hello')
    await writer.connection.flush()
    const reader = await editor(cli.url, 'team/plan', {
      token: await tokenFor(env, 'team/plan', '--read-only'),
    })
    expect([reader.read(), reader.connection.access]).toEqual(['hello', 'read'])

    await expect(editor(cli.url, 'other', { token })).rejects.toMatchObject({ code: 'unauthorized' })
    await expect(editor(cli.url, 'team/plan')).rejects.toMatchObject({ code: 'unauthorized' })
    const { stdout, stderr } = await cli.stop()
    expect(stderr).toMatch(/WARN Refused a token: it is for other documents docId="other"/)
    for (const secret of [SECRET, token]) expect(stdout + stderr).not.toContain(secret)
  })

  it('guard the HTTP transport too, which is off unless it is asked for', async () => {
    const env = { YSYNC_JWT_SECRET: SECRET }
    const [on, off] = [await serving({ env: { ...env, YSYNC_HTTP: 'true' } }), await serving({ env })]
    const join = (url, token) =>
      client({}, 'notes').connect(httpConnector(url), { token, reconnect: false }).whenSynced()
    await join(on.url, await sign())
    await expect(join(on.url, 'forged')).rejects.toMatchObject({ code: 'unauthorized' })
    await expect(join(off.url, await sign())).rejects.toThrow()
  })

  it('may be signed with the old secret during a rotation', async () => {
    const fresh = 'f'.repeat(32)
    const env = { YSYNC_JWT_SECRET_FILE: fileWith('secret', `${fresh}\n`), YSYNC_JWT_OLD_SECRET: SECRET }
    const { url } = await serving({ env })
    for (const key of [fresh, SECRET]) {
      expect((await editor(url, 'notes', { token: await sign({}, key) })).connection.access).toBe('write')
    }
  })

  it('are checked against a JWKS URL, whose failure is logged and passes', async () => {
    const key = await keyPair('1')
    const keys = await issuer(key.jwk)
    keys.status = 503
    const cli = await serving({ env: { YSYNC_JWKS_URL: keys.url } })
    const joining = editor(cli.url, 'notes', { token: await key.sign() })
    await expect.poll(cli.stderr).toMatch(/ERROR callback-failed: .*Cannot get the keys/)
    keys.status = 200
    expect((await joining).connection.access).toBe('write')
    await expect(editor(cli.url, 'notes', { token: await sign() })).rejects.toMatchObject({
      code: 'unauthorized',
    })
  })

  it.each([
    [{ YSYNC_JWT_SECRET: '' }, /is empty/],
    [{ YSYNC_JWT_SECRET: 'short' }, /32 bytes/],
    [{ YSYNC_JWT_SECERT: SECRET }, /Write YSYNC_JWT_SECRET/],
    [{ YSYNC_JWT_AUDIENCE: 'sync' }, /exactly one of/],
    [{ YSYNC_JWT_OLD_SECRET: SECRET }, /exactly one of/],
    [{ YSYNC_ALLOWED_ORIGINS: '*' }, /exact origins/],
    [{ YSYNC_LIMITS: 'maxSocket=1' }, /No limit is called "maxSocket"/],
  ])('%j starts no server', async (env, message) => {
    expectRefusal(await refused(env), message)
  })

  it('and an authorize hook do not overrule each other', async () => {
    const YSYNC_HOOKS = fileWith('h.mjs', "export const authorize = () => 'write'")
    expectRefusal(await refused({ YSYNC_HOOKS, YSYNC_JWT_SECRET: SECRET }), /Leave out one/)
  })

  it('cannot be signed without a secret or a document', async () => {
    expectRefusal(await refused({}, 'token', 'notes'), /YSYNC_JWT_SECRET/)
    expectRefusal(await refused({ YSYNC_JWT_SECRET: SECRET }, 'token'), /document's id/)
  })
})

describe("a file that Node's --env-file reads", () => {
  const LINE = `YSYNC_JWT_SECRET="${SECRET}"`
  const STOP = 'export const setup = () => void setTimeout(() => process.emit("SIGTERM"))'

  /** Runs a server that stops as soon as it has started. */
  function start(content: string | Buffer) {
    const args = ['--import', 'tsx', `--env-file=${fileWith('.env', content)}`, resolve('src/cli/main.ts')]
    const env = { HOST: '127.0.0.1', PORT: '0', YSYNC_HOOKS: fileWith('stop.mjs', STOP) }
    return promisify(execFile)(process.execPath, args, { env }).catch((error) => error)
  }

  it.each([`\uFEFF${LINE}\r\n`, `\uFEFF# Production\r\n${LINE}\r\n`])('may be %j', async (content) => {
    expect((await start(content)).stdout).toContain('Access needs a token')
  })

  it.each([
    ['UTF-16LE', Buffer.from(`\uFEFF${LINE}\n`, 'utf16le'), /as UTF-8/],
    ['UTF-16BE', Buffer.from(`${LINE}\n`, 'utf16le').swap16(), /as UTF-8/],
    ['YAML', `A=1\n${LINE.replace('=', ': ')}\n`, /line 2 of/],
  ])('starts no server if it is %s', async (_, content, message) => {
    expectRefusal(await start(content), message)
  })
})

describe('TLS', () => {
  function certificate() {
    const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(tempDir(), name))
    const args = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test'.split(' ')
    args.push('-addext', 'subjectAltName=IP:127.0.0.1', '-out', cert, '-keyout', key)
    execFileSync('openssl', args, { stdio: 'ignore' })
    return { cert, key }
  }

  it('serves a stock client that has a token, from files that Windows saved', async () => {
    const { cert, key } = certificate()
    const resaved = (path) =>
      fileWith('a.pem', Buffer.from(`\uFEFF${readFileSync(path)}`.replaceAll('\n', '\r\n'), 'utf16le'))
    const env = { YSYNC_TLS_CERT: resaved(cert), YSYNC_TLS_KEY: resaved(key), YSYNC_JWT_SECRET: SECRET }
    const cli = spawnCli({ env: { ...env, HOST: '127.0.0.1', PORT: '0' } })
    onTestFinished(async () => void (await cli.stop('SIGKILL')))
    await expect.poll(cli.stdout).toMatch(/^Listening on wss:/)
    class Trusting extends WebSocket {
      constructor(url) {
        super(url, { ca: readFileSync(cert) })
      }
    }
    const doc = new Y.Doc()
    const options = { WebSocketPolyfill: Trusting, params: { token: await sign() } }
    const provider = new WebsocketProvider(/wss:\S+/.exec(cli.stdout())[0], 'notes', doc, options)
    onTestFinished(() => [provider, doc].forEach((each) => each.destroy()))
    await expect.poll(() => provider.synced).toBe(true)
  })

  it('with a wrong or missing file starts no plain server', async () => {
    const [{ cert, key }, other] = [certificate(), certificate()]
    const start = (YSYNC_TLS_CERT, YSYNC_TLS_KEY) => refused({ YSYNC_TLS_CERT, YSYNC_TLS_KEY })
    expectRefusal(await start(cert, undefined), /needs both/)
    expectRefusal(await start(key, cert), /YSYNC_TLS_CERT must name a PEM certificate/)
    expectRefusal(await start(cert, other.key), /not the key of/)
    expectRefusal(await start(cert, join(dirname(key), 'typo')), /YSYNC_TLS_KEY .*ENOENT/)
  })
})

describe('metrics', () => {
  const get = async (url: string) => (await fetch(url)).text()

  it.each(['off', '/private'])('leave /metrics if their path is %s', async (YSYNC_METRICS_PATH) => {
    const { httpUrl } = await serving({ env: { YSYNC_METRICS_PATH } })
    expect(await get(`${httpUrl}/metrics`)).toBe('okay')
    expect((await get(`${httpUrl}/private`)).includes('ysync_healthy 1')).toBe(YSYNC_METRICS_PATH !== 'off')
  })

  it('move to a port of their own', async () => {
    const cli = await serving({ env: { YSYNC_METRICS_ADDRESS: '127.0.0.1:0' } })
    expect(await get(`${cli.httpUrl}/metrics`)).toBe('okay')
    expect(await get(/Metrics are at (\S+)/.exec(cli.stdout())[1])).toContain('ysync_unsaved_bytes 0')
    expect((await cli.stop()).code).toBe(0)
  })
})

describe('the log', () => {
  it("holds none of a client's words, whatever code it closes with", async () => {
    const cli = await serving({ env: { YSYNC_LOG_LEVEL: 'debug' } })
    const codes = ['callback-failed', 'storage-failed', 'limit-exceeded', 'unauthorized'] as const
    for (const code of codes) (await editor(cli.url)).connection.close(new SyncError(code, 'my own words'))
    await expect.poll(() => cli.stderr().match(/Disconnected/g)).toHaveLength(codes.length)
    expect((await cli.stop()).stderr).not.toMatch(/my own words|WARN|ERROR/)
  })

  it("quotes what a hook throws, and stays JSON through Node's warnings", async () => {
    const source = `export const authorize = ({ token }) => { process.emitWarning('old'); throw new Error(token) }`
    const cli = spawnCli({
      args: ['--hooks', fileWith('h.mjs', source), '--port', '0', '--log-format', 'json'],
    })
    onTestFinished(async () => void (await cli.stop('SIGKILL')))
    await expect.poll(cli.stdout).toContain('Listening on')
    const options = { token: 'The disk is full', reconnect: false }
    await expect(editor(jsonLines(cli.stdout())[0].url, 'notes', options)).rejects.toThrow()
    const lines = jsonLines((await cli.stop()).stderr)
    expect(lines.map(({ message }) => message).sort()).toEqual([
      'Refused a client',
      'Warning: old',
      'callback-failed: A hook failed',
    ])
    expect(lines.map(({ reason }) => reason)).toContain('authorize failed: The disk is full')
  })

  it('gives refusals and limits with their reason, throttled, as JSON', async () => {
    const env = { YSYNC_LIMITS: 'maxPresenceBytes=100', YSYNC_ALLOWED_ORIGINS: 'https://app.example.com' }
    const cli = spawnCli({ env: { ...env, HOST: '127.0.0.1', PORT: '0', YSYNC_LOG_FORMAT: 'json' } })
    onTestFinished(async () => void (await cli.stop('SIGKILL')))
    await expect.poll(cli.stdout).toContain('Listening on')
    const [{ url }] = jsonLines(cli.stdout())
    for (let i = 0; i < 20; i++) {
      await new Promise((done) =>
        new WebSocket(`${url}/a`, { origin: `https://${'x'.repeat(i + 1)}.example` }).on('error', done),
      )
    }
    ;(await editor(url)).awareness.setLocalState({ name: 'x'.repeat(200) })
    await expect.poll(cli.stderr).toContain('maxPresenceBytes')
    const lines = jsonLines((await cli.stop()).stderr)
    expect(lines).toContainEqual(
      expect.objectContaining({ level: 'warn', code: 'limit-exceeded', docId: 'notes' }),
    )
    const origins = lines.filter(({ status, reason }) => status === 403 && /allowedOrigins/.test(reason))
    expect(origins.length).toBeLessThan(5)
    expect(origins.reduce((sum, { repeats = 1 }) => sum + repeats, 0)).toBe(20)
  })
})
