import { existsSync, readFileSync } from 'node:fs'
import { cp, rm, symlink, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { INNER_NAMES, SHORT_NAMES } from '../../scripts/shorten.js'
import { packedProject, root, run } from '../support/packed.js'
import { apiReport } from './api-report.js'
import { outerUses } from './members.js'

const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
const entries = Object.keys(manifest.exports)
  .filter((subpath) => subpath !== './package.json')
  .map((subpath) => manifest.name + subpath.slice(1))
const tool = (name, ...args) => run(join(root, 'node_modules/.bin', name), args, project)

let project
let tarball
beforeAll(async () => {
  project = await packedProject()
  tarball = join(project, `${manifest.name}-${manifest.version}.tgz`)
  await cp(join(root, 'test/package/use.cjs'), join(project, 'use.cjs'))
}, 300_000)
afterAll(() => rm(project, { recursive: true }))

const bundle = (contents, options = {}) =>
  build({
    stdin: { contents, resolveDir: project },
    absWorkingDir: project,
    platform: 'browser',
    format: 'esm',
    external: ['yjs'],
    bundle: true,
    minify: true,
    metafile: true,
    write: false,
    ...options,
  })

test.each(['import', 'require'])(
  'syncs over a socket through %s, with every entry loaded and one Yjs',
  async (how) => {
    const { stdout, stderr } = await run(process.execPath, ['use.cjs', how], project)
    expect({ stdout, stderr }).toEqual({ stdout: 'hello\n', stderr: '' })
  },
)

test('carries every file that its README links to', () => {
  const installed = (path) => join(project, 'node_modules', manifest.name, path)
  const links = [
    ...readFileSync(installed('README.md'), 'utf8').matchAll(/\]\((?!https?:|#)([^)#]+)[^)]*\)/g),
  ]
  expect(links.length).toBeGreaterThan(10)
  expect(links.map(([, target]) => target).filter((target) => !existsSync(installed(target)))).toEqual([])
})

test('installs its command', async () => {
  const { stdout } = await run(join(project, 'node_modules/.bin/ysync-connector'), ['--version'], project)
  expect(stdout).toContain(manifest.version)
})

test('passes publint and attw', async () => {
  await expect(tool('publint', 'run', tarball, '--strict')).resolves.toBeDefined()
  await expect(tool('attw', tarball)).resolves.toBeDefined()
})

test("its types hold together with what is internal left out, and need no optional package's elsewhere", async () => {
  await writeFile(
    join(project, 'types.mts'),
    entries.map((entry, n) => `export * as e${n} from '${entry}'`).join('\n'),
  )
  await symlink(join(root, 'node_modules/@types/node'), join(project, 'node'), 'junction')
  const flags = ['--noEmit', '--strict', '--module', 'nodenext', '--typeRoots', '.', '--types', 'node']
  const { stdout } = await tool('tsc', ...flags, 'types.mts').catch((failure) => failure)
  const ours = stdout.split('\n').filter((line) => /^(types|node_modules\/ysync)/.test(line))
  // These two entries cannot load without their peer, so their types may name it.
  const isOwnPeer = (line) => /esm\/jwt\/.*module 'jose'|esm\/react\/.*module 'react'/.test(line)
  expect(ours.filter((line) => !isOwnPeer(line))).toEqual([])
})

test('the public API is the one in api.txt; after a deliberate change, run the tests with --update', async () => {
  await expect(apiReport(join(project, 'node_modules', manifest.name))).toMatchFileSnapshot('api.txt')
})

test.each(['', '/testing', '/y-websocket', '/storage', '/storage/indexeddb', '/editors', '/http'])(
  'ysync-connector%s bundles for a browser from the core dependencies alone',
  async (subpath) => {
    const { metafile } = await bundle(`export * from 'ysync-connector${subpath}'`)
    const packages = Object.keys(metafile.inputs).flatMap(
      (path) => path.match(/node_modules\/([^/]+)/)?.[1] ?? [],
    )
    expect(['ysync-connector', 'y-protocols', 'lib0', 'eventemitter3']).toEqual(
      expect.arrayContaining(packages),
    )
  },
)

// For a browser, esbuild fails on any import of Node's own modules.
test.each([
  ['a browser', '', 'export * from', []],
  ['a browser, through require', '', 'module.exports = require', []],
  ['workerd', '/server/portable', 'export * from', ['workerd', 'worker']],
])('a bundle for %s gets the files meant for it', async (_, subpath, load, conditions) => {
  const name = `'ysync-connector${subpath}'`
  const { metafile } = await bundle(load.endsWith('require') ? `${load}(${name})` : `${load} ${name}`, {
    conditions,
  })
  const bundled = Object.keys(metafile.inputs).map((path) => path.replace(/.*\/dist\/(esm|cjs)\//, ''))
  expect(bundled).toContain('transports/websocket/platform-web.js')
  const unwanted = [
    'transports/websocket/platform-node.js',
    'base/host-node.js',
    'updates/pool/pool.js',
    subpath ? 'context/defaults-web.js' : 'context/defaults.js',
  ]
  expect(bundled.filter((path) => unwanted.includes(path))).toEqual([])
})

test('the WebSocket client is no larger than the README says', async () => {
  const { outputFiles } = await bundle(
    `export { createContext, handleConnector, webSocketConnector } from 'ysync-connector'`,
  )
  const stated = readFileSync(join(root, 'README.md'), 'utf8').match(/([\d.]+) kB minified and gzipped/)[1]
  expect(gzipSync(outputFiles[0].contents, { level: 9 }).length).toBeLessThanOrEqual(Number(stated) * 1000)
})

test('the names that the build shortens are in use, and only inside; take any other out of scripts/shorten.js', () => {
  const uses = outerUses()
  const api = new Set(apiReport(join(project, 'node_modules', manifest.name)).match(/\w+/g))
  const faults = INNER_NAMES.flatMap((name) => {
    const places = api.has(name) ? ['the API'] : (uses.get(name) ?? ['nothing'])
    return places.map((place) => `${name} is in ${place}`)
  })
  expect(faults).toEqual([])
  expect(SHORT_NAMES.filter((name) => name.length > 1 && uses.has(name))).toEqual([])
}, 300_000)

test.each(['await import', 'require'])(
  'through %s, a stack trace names shortened methods in full',
  async (load) => {
    const program = `(async () => {
    const context = (${load}('ysync-connector')).createContext()
    const { Doc } = ${load}('yjs')
    context.open('notes')
    try {
      context.open('notes', new Doc())
    } catch ({ stack }) {
      console.log(stack)
    }
  })()`
    const { stdout } = await run(process.execPath, ['-e', program], project)
    expect(stdout).toContain('at OpenDoc.addHandle')
  },
)
