import { readFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import { describe, expect, it } from 'vitest'
import { parseArguments } from '../../src/cli/arguments.js'
import { ALL_SETTINGS, readSettings } from '../../src/cli/settings.js'
import { GENERAL } from '../../src/cli/settings/general.js'
import { OPERATION } from '../../src/cli/settings/operation.js'
import { SECURITY } from '../../src/cli/settings/security.js'
import { fileWith } from './helpers.js'

const read = (env = {}, ...args: string[]) => ({ ...readSettings(parseArguments(args).flags, env) })

describe('settings', () => {
  it("have y-websocket's defaults", () => {
    expect(read()).toEqual({
      host: 'localhost',
      port: 1234,
      gc: true,
      callbackObjects: [],
      callbackWaitMs: 2000,
      callbackMaxWaitMs: 10_000,
      callbackTimeoutMs: 5000,
      metricsPath: '/metrics',
      http: false,
      api: false,
      versions: false,
      stopTimeoutMs: 20_000,
      logLevel: 'info',
      logFormat: 'text',
    })
  })

  it.each(['', ' ', '\r', '""'])(
    'take a variable of %j as unset, unless that would open something',
    (empty) => {
      const harmless = Object.values({ ...GENERAL, ...OPERATION })
      expect(read(Object.fromEntries(harmless.map(({ variable }) => [variable, empty])))).toEqual(read())
      for (const { variable } of Object.values(SECURITY)) {
        expect(() => read({ [variable]: empty })).toThrow(`${variable} is empty`)
      }
    },
  )

  it('let a flag win over its variable, even a bad one', () => {
    const settings = read({ PORT: 'x', HOST: 'a' }, '--port', '80', '--host=b')
    expect(settings).toMatchObject({ port: 80, host: 'b' })
  })

  it('judge only the settings that are read', () => {
    expect(readSettings(new Map(), { PORT: 'x', YPERSISTENCE: 'data' }).store?.kind).toBe('folder')
  })

  it.each([
    [{ PORT: '\uFEFF 8080\r' }, { port: 8080 }],
    [{ PORT: '"8080"' }, { port: 8080 }],
    [{ HOST: '[::1]' }, { host: '::1' }],
    [{ GC: '0' }, { gc: false }],
    [{ GC: 'False' }, { gc: false }],
    [{ GC: 'ON' }, { gc: true }],
    [{ CALLBACK_SECRET: ' "k" ' }, { callbackSecret: ' "k" ' }],
    [{ CALLBACK_OBJECTS: `'{"a": "xmlfragment"}'` }, { callbackObjects: [['a', 'XmlFragment']] }],
    [{ YPERSISTENCE: './my data' }, { store: { kind: 'folder', path: resolve('my data') } }],
    [{ YPERSISTENCE: 'C:\\users\\a@b' }, { store: { kind: 'folder' } }],
    [{ YPERSISTENCE: 'SQLite:a.db' }, { store: { kind: 'sqlite', path: resolve('a.db') } }],
    [{ YPERSISTENCE: 'sqlite:///var/a.db' }, { store: { kind: 'sqlite', path: resolve('/var/a.db') } }],
    [{ YPERSISTENCE: 'postgresql://u:p%2Fw@db:5433/y?ssl=1' }, { store: { where: 'db:5433/y' } }],
    [{ YPERSISTENCE: 'postgres://u:pw@/y?host=/run/pg' }, { store: { where: '/run/pg/y' } }],
    [{ REDIS_URL: 'REDISS://:p@ss@cache/2' }, { redis: { url: 'rediss://:p%40ss@cache/2', where: 'cache' } }],
    [{ YPERSISTENCE: '~/data' }, { store: { path: join(homedir(), 'data') } }],
    [{ YPERSISTENCE: 'sqlite:~/a.db' }, { store: { path: join(homedir(), 'a.db') } }],
    [{ YPERSISTENCE: './~/data' }, { store: { path: resolve('~/data') } }],
    [{ YSYNC_HOOKS: '"~/h.mjs"' }, { hooks: join(homedir(), 'h.mjs') }],
    [{ YSYNC_LIMITS: 'maxSockets = 5_000, other=2' }, { limits: { maxSockets: 5000, other: 2 } }],
    [{ YSYNC_LIMITS: '{"maxSockets": 5}' }, { limits: { maxSockets: 5 } }],
    [
      { YSYNC_LOG_LEVEL: 'DEBUG', YSYNC_METRICS_PATH: 'Off' },
      { logLevel: 'debug', metricsPath: false },
    ],
    [{ YSYNC_METRICS_ADDRESS: '9100' }, { metricsAddress: { host: 'localhost', port: 9100 } }],
    [{ YSYNC_METRICS_ADDRESS: '[::1]:9100' }, { metricsAddress: { host: '::1', port: 9100 } }],
  ])('read %j', (env, expected) => {
    expect(read(env)).toMatchObject(expected)
  })

  it.each([
    ['PORT', '80a', /from 0 to 65535/],
    ['PORT', '65536', /from 0 to 65535/],
    ['HOST', 'localhost:80', /address alone/],
    ['HOST', 'ws://localhost', /address alone/],
    ['GC', 'never', /true or false/],
    ['CALLBACK_TIMEOUT', '5s', /milliseconds/],
    ['CALLBACK_DEBOUNCE_WAIT', '2147483648', /milliseconds/],
    ['CALLBACK_URL', 'localhost:3000/hook', /https:\/\//],
    ['CALLBACK_OBJECTS', '{body:Text}', /JSON object/],
    ['CALLBACK_OBJECTS', '["body"]', /JSON object/],
    ['CALLBACK_OBJECTS', '{"body":"String"}', /one of Array, Map/],
    ['YPERSISTENCE', './caf\uFFFD', /as UTF-8/],
    ['YPERSISTENCE', 'sqlite::memory:', /needs a file/],
    ['YPERSISTENCE', '$HOME/data', /no shell has expanded/],
    ['YPERSISTENCE', '~ada/data', /no shell has expanded/],
    ['YSYNC_LIMITS', 'maxSockets=5,000', /whole numbers/],
    ['YSYNC_LIMITS', 'maxMessageBytes=1MB', /whole numbers/],
    ['YSYNC_METRICS_PATH', 'of', /off, or a path/],
    ['YSYNC_ALLOWED_ORIGINS', ',', /one or more/],
    ['YSYNC_JWT_SECRET', '${THE_SECRET_FOR_TOKENS_IN_PRODUCTION}', /placeholder/],
    ['YSYNC_JWT_SECRET', '# put the secret for production here', /placeholder/],
    ['YSYNC_JWT_SECRET', 'https://example.com/.well-known/jwks.json', /URL/],
    ['YSYNC_JWT_SECRET', resolve('package.json'), /YSYNC_JWT_SECRET_FILE/],
    ['YSYNC_JWT_SECRET_FILE', 'package.json', /one line/],
  ])('refuse %s=%s, by name and with the remedy', (name, value, remedy) => {
    expect(() => read({ [name]: value })).toThrow(new RegExp(`^${name} .*${remedy.source}`))
  })

  it.each([
    ['YPERSISTENCE', 'postgres://u:hunter2@db:port/y'],
    ['YPERSISTENCE', 'postgres://u:12/hunter2@db/y'],
    ['YPERSISTENCE', 'postgres://u:/hunter2@db/y'],
    ['YPERSISTENCE', 'postgres://u:12#hunter2@db/y'],
    ['YPERSISTENCE', 'postgres://u:hunter2%@db/y'],
    ['YPERSISTENCE', 'postgres:/u:hunter2@db/y'],
    ['YPERSISTENCE', 'postgres//u:hunter2@db/y'],
    ['YPERSISTENCE', 'mysql://u:hunter2@db/y'],
    ['YPERSISTENCE', 'host=db password=hunter2'],
    ['REDIS_URL', 'u:hunter2@cache'],
    ['REDIS_URL', 'redis://:12?hunter2@cache'],
    ['REDIS_URL', 'redis://cache/hunter2'],
    ['YSYNC_JWT_SECRET_FILE', 'hunter2'],
    ['YSYNC_TLS_KEY', '-----BEGIN PRIVATE KEY-----hunter2'],
  ])('refuse %s=%s without repeating it', (name, value) => {
    expect(() => read({ [name]: value })).toThrow(new RegExp(`^${name} (?!.*hunter2)`))
  })

  it.each([
    Buffer.from('\uFEFFsécret \r\n\r\n'),
    Buffer.from('"sécret"\r'),
    Buffer.from('\uFEFFsécret\r\n', 'utf16le'),
    Buffer.from('\uFEFFsécret\n', 'utf16le').swap16(),
  ])('read a secret from a file however it was saved (%#)', (bytes) => {
    expect(read({ YSYNC_JWT_SECRET_FILE: fileWith('secret', bytes) }).jwtSecretFile).toBe('sécret')
  })

  it('do not guess at the encoding of a secret', () => {
    const YSYNC_JWT_SECRET_FILE = fileWith('secret', Buffer.from('sécret', 'latin1'))
    expect(() => read({ YSYNC_JWT_SECRET_FILE })).toThrow(/as UTF-8/)
  })

  it('are all in the docs', () => {
    const page = readFileSync('docs/command-line.md', 'utf8')
    for (const { variable, flag } of ALL_SETTINGS)
      expect(page).toMatch(RegExp(`${variable}\` +\\| \`--${flag}\``))
  })
})

describe('arguments', () => {
  it('mean serve when there are none', () => {
    expect(parseArguments([]).command).toBe('serve')
  })

  it('take flags before the command, and ids that look like flags after --', () => {
    expect(parseArguments(['--persistence', 'd', 'Verify', '--repair', 'a', '--', '--b'])).toEqual({
      command: 'verify',
      operands: ['a', '--b'],
      flags: new Map(Object.entries({ persistence: 'd', repair: '' })),
    })
  })

  it.each([
    ['start', /no command "start". Use one of serve, list/],
    ['--prot 1', /no flag --prot/],
    ['--port', /--port needs a value/],
    ['--hooks --relay', /--hooks needs a value/],
    ['--hooks=', /--hooks is empty/],
    ['verify --repair=false', /takes no value/],
    ['list --repair', /list has no flag --repair/],
    ['export a b', /does not take "b"/],
  ])('refuse %s', (line, message) => {
    expect(() => read({}, ...line.split(' '))).toThrow(message)
  })
})

it.each([
  [['--http'], true],
  [['--http', '--port', '1'], true],
  [['--http', 'false'], false],
])('%j sets a boolean to %s', (args, http) => expect(read({}, ...args)).toMatchObject({ http }))
