import { cp, readFile, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { build, preview } from 'vite'
import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { createServer } from 'ysync-connector/server'
import { openEditor } from '../browser/editor-page.js'
import { describeInChromium, newProfile } from '../support/browser.js'
import { packedProject, root, run } from '../support/packed.js'

const EDITOR_PACKAGES = /^(@codemirror\/[\w-]+|codemirror|y-codemirror\.next)$/

/** The editor example as an app of its own, with the tarball installed and no Vite config. */
async function editorProject() {
  const project = await packedProject()
  const { packages } = JSON.parse(await readFile(join(root, 'package-lock.json'), 'utf8'))
  const pinned = Object.keys(packages)
    .map((path) => path.replace('node_modules/', ''))
    .filter((name) => EDITOR_PACKAGES.test(name))
    .map((name) => `${name}@${packages[`node_modules/${name}`].version}`)
  await run('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...pinned], project)
  const filter = (path) => !/[\\/](vite\.config\.ts|dist|data)$/.test(path)
  await cp(join(root, 'examples/editor'), project, { recursive: true, filter })
  return project
}

describe('a Vite production build of the editor, from the packed tarball', () => {
  const warnings = []
  let project
  let modules

  beforeAll(async () => {
    project = await editorProject()
    vi.stubEnv('NODE_ENV', 'production')
    const onwarn = ({ message }) => void warnings.push(message)
    const { output } = await build({
      root: project,
      logLevel: 'silent',
      build: { rolldownOptions: { onwarn } },
    })
    vi.unstubAllEnvs()
    modules = output.flatMap((chunk) => chunk.moduleIds ?? [])
    return () => rm(project, { recursive: true })
  }, 300_000)

  it('needs no Node module and no polyfill', () => {
    expect(warnings).toEqual([])
    expect(modules.filter((id) => /browser-external|^node:/.test(id))).toEqual([])
    const names = modules.flatMap((id) => /.*node_modules\/((@[^/]+\/)?[^/]+)/.exec(id)?.[1] ?? [])
    const notCodeMirror = names.filter(
      (name) => !/codemirror|^@lezer|^@marijn|^(style-mod|w3c-keyname|crelt)$/.test(name),
    )
    expect(new Set(notCodeMirror)).toEqual(new Set(['ysync-connector', 'lib0', 'y-protocols', 'yjs']))
  })

  it('has one copy of Yjs', () => {
    expect(modules.filter((id) => id.includes('/node_modules/yjs/'))).toEqual([
      expect.stringMatching(/yjs\.mjs$/),
    ])
  })

  describeInChromium('in a browser', () => {
    it('syncs two users', async () => {
      const site = await preview({ root: project, preview: { host: '127.0.0.1', port: 0 } })
      const server = createServer()
      server.mount(site.httpServer, { path: '/sync' })
      onTestFinished(() => server.close().then(() => site.close()))
      const open = async () => openEditor(await newProfile(), site.resolvedUrls.local[0])
      const [writer, reader] = [await open(), await open()]
      await writer.type('from the tarball')
      await expect.poll(reader.text).toBe('from the tarball')
    })
  })
})
