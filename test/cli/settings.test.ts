import { readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { describe, expect, it } from 'vitest'
import { parseArguments } from '../../src/cli/arguments.js'
import { ALL_SETTINGS, readSettings } from '../../src/cli/settings.js'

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
    })
  })

  it.each(['', ' ', '\r', '""'])('take a variable of %j as unset', (empty) => {
    expect(read(Object.fromEntries(ALL_SETTINGS.map(({ variable }) => [variable, empty])))).toEqual(read())
  })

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
  ])('refuse %s=%s without repeating it', (name, value) => {
    expect(() => read({ [name]: value })).toThrow(new RegExp(`^${name} (?!.*hunter2)`))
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
