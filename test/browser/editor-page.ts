import { spawn } from 'node:child_process'
import { once } from 'node:events'
import type { BrowserContext } from 'playwright-core'
import { onTestFinished } from 'vitest'
import * as Y from 'yjs'
import { createServer } from 'ysync-connector/server'
import { memoryStorage } from 'ysync-connector/storage'
import { openTab } from '../support/browser.js'
import { root } from '../support/packed.js'

/** A tab of the editor example, as its user sees it. */
export async function openEditor(profile: BrowserContext, url: string, user?: object) {
  const tab = await openTab(profile, url)
  if (user) {
    await tab.evaluate((user) => sessionStorage.setItem('user', JSON.stringify(user)), user)
    await tab.reload()
  }
  return {
    tab,
    async type(text: string, where = 'Control+End') {
      await tab.press('#editor .cm-content', where)
      await tab.keyboard.type(text)
    },
    setOffline: (isOffline: boolean) => tab.getByRole('switch').setChecked(isOffline),
    text: () =>
      tab.$eval('#editor .cm-content', (content) => {
        const copy = content.cloneNode(true) as Element
        for (const widget of copy.querySelectorAll('.cm-ySelectionCaret, .cm-placeholder')) widget.remove()
        return [...copy.children].map((line) => line.textContent).join('\n')
      }),
    /** The notice of a delete or a reset, and the text that it offers. */
    notice: async () =>
      (await tab.isVisible('#ending'))
        ? [await tab.textContent('#ending-reason'), await tab.inputValue('#old-text')]
        : undefined,
    status: () => tab.textContent('#status'),
    localStatus: () => tab.textContent('#local'),
    name: () => tab.textContent('#people .you .name'),
    others: () => tab.locator('#people .other .name').allTextContents(),
    cursors: () => tab.locator('.cm-ySelectionInfo').allTextContents(),
  }
}

/** Until this is called the page loads, but its sync server is down. */
export function mountServer(site, options = {}) {
  const { storage = memoryStorage() } = options
  const server = createServer({ ...options, storage })
  server.mount(site.httpServer, { path: '/sync' })
  onTestFinished(() => server.close())
  async function storedText() {
    const doc = new Y.Doc()
    Y.applyUpdate(doc, (await storage.read('welcome')) ?? Y.encodeStateAsUpdate(doc))
    return doc.getText('body').toString()
  }
  return { server, storedText }
}

/** Runs what `npm run example:editor` runs. */
export async function serveEditor(dataDir: string, port = '0') {
  const child = spawn(process.execPath, ['--import', 'tsx', 'examples/editor/serve.ts'], {
    cwd: root,
    env: { ...process.env, PORT: port, DATA_DIR: dataDir },
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  const exited = once(child, 'exit')
  const [banner] = await Promise.race([once(child.stdout, 'data'), exited])
  const url = /http:\S+/.exec(String(banner))?.[0]
  const stop = async (signal: NodeJS.Signals = 'SIGINT') => {
    child.kill(signal)
    return (await exited)[0]
  }
  if (!url) throw new Error(`The editor did not start (${banner}); it ended with ${await stop()}`)
  return { url, stop }
}
