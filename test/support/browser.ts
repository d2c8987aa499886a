import { existsSync } from 'node:fs'
import { mkdtemp, readdir, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { chromium, type Browser, type BrowserContext } from 'playwright-core'
import { build, preview } from 'vite'
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest'
import { describeUnless } from './describe-unless.js'
import { root } from './packed.js'

const MISSING =
  'Chromium is not on PATH. Get it with `apt-get install chromium`, or set CHROMIUM to its path.'

const executablePath =
  process.env.CHROMIUM ||
  (process.env.PATH ?? '')
    .split(delimiter)
    .flatMap((folder) => ['chromium', 'chromium-browser'].map((name) => join(folder, name)))
    .find(existsSync)

/** The browser talks to loopback only. */
const FLAGS = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--disable-quic',
  '--disable-gpu',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
  '--allow-loopback-in-peer-connection',
]

let browser: Browser

export function describeInChromium(name: string, tests: () => void) {
  describeUnless(!executablePath && MISSING, name, () => {
    beforeAll(async () => {
      browser = await chromium.launch({ executablePath, args: FLAGS })
    })
    afterAll(() => browser?.close())
    tests()
  })
}

/** One user's browser, for one test: its tabs share storage and channels. An error in a page fails the test. */
export async function newProfile(options = {}) {
  const profile = await browser.newContext(options)
  const errors: string[] = []
  profile.on('weberror', (event) => errors.push(String(event.error().stack)))
  profile.on('console', (message) => {
    // The browser itself logs each dial that fails.
    if (message.type() === 'error' && !message.text().startsWith('WebSocket connection to'))
      errors.push(message.text())
  })
  onTestFinished(async () => {
    await profile.close()
    expect(errors).toEqual([])
  })
  return profile
}

export async function openTab(profile: BrowserContext, url: string) {
  const tab = await profile.newPage()
  await tab.goto(url)
  return tab
}

/** Builds the pages in a folder from the source, and serves them for the length of the suite. */
export function useSite(folder: string) {
  const site = { url: '', httpServer: undefined }
  beforeAll(async () => {
    const outDir = await mkdtemp(join(tmpdir(), 'ysync-site-'))
    const pages = (await readdir(join(root, folder))).filter((name) => name.endsWith('.html'))
    const config = {
      root: join(root, folder),
      logLevel: 'error',
      // React runs StrictMode's second effect only in development.
      define: { 'process.env.NODE_ENV': '"development"' },
      build: {
        outDir,
        minify: false,
        rolldownOptions: { input: pages.map((name) => join(root, folder, name)) },
      },
      preview: { host: '127.0.0.1', port: 0 },
    } as const
    await build(config)
    const server = await preview(config)
    Object.assign(site, { url: server.resolvedUrls.local[0], httpServer: server.httpServer })
    return async () => {
      await server.close()
      await rm(outDir, { recursive: true })
    }
  })
  return site
}
