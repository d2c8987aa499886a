import { once } from 'node:events'
import { createServer } from 'node:http'
import { build } from 'esbuild'
import { beforeAll, expect, it } from 'vitest'
import { describeInChromium, newProfile, openTab } from '../support/browser.js'
import { describeBothWays, type Version } from './versions.js'

/** An offline-first app: one IndexedDB database and one channel for all its tabs. */
const APP = `
  import { broadcastChannelConnector, createContext, handleConnector } from 'ysync-connector'
  import { indexedDbStorage } from 'ysync-connector/storage/indexeddb'

  const storage = indexedDbStorage('app')
  const ctx = createContext({ storage })
  ctx.on('error', (error) => console.error(error.message))
  const handle = ctx.open('notes')
  const text = handle.doc.getText('body')
  window.app = {
    load: () => handle.whenLoaded(),
    join(name) {
      handle.awareness.setLocalStateField('name', name)
      handleConnector(ctx, 'notes', broadcastChannelConnector())
    },
    type(words) {
      text.insert(text.length, words)
      return handle.flush()
    },
    read: () => text.toString(),
    names: () => [...handle.awareness.getStates().values()].flatMap(({ name }) => name ?? []).sort(),
    compact: () => storage.compact('notes'),
    close: () => ctx.close(),
  }`

/** In a package's own folder, its name leads to itself. */
async function bundle({ folder }: Version) {
  const { outputFiles } = await build({
    stdin: { contents: APP, resolveDir: folder },
    bundle: true,
    write: false,
    // The `paths` in tsconfig.json lead to Node's sources, and an app gets no such file.
    tsconfigRaw: {},
  })
  return outputFiles[0].text
}

describeInChromium('two tabs', () => {
  describeBothWays('the first tab', (first, second) => {
    const scripts = new Map<Version, string>()
    let url
    beforeAll(async () => {
      for (const version of [first, second]) scripts.set(version, await bundle(version))
      const site = createServer((_, response) =>
        response.setHeader('content-type', 'text/html').end('<!doctype html>'),
      )
      await once(site.listen(0, '127.0.0.1'), 'listening')
      url = `http://127.0.0.1:${site.address()['port']}`
      return () => void site.close()
    })

    async function open(profile, version: Version) {
      const tab = await openTab(profile, url)
      await tab.addScriptTag({ content: scripts.get(version) })
      const call = (method: string, argument?: string) =>
        tab.evaluate(([method, argument]) => window['app'][method](argument), [method, argument])
      await call('load')
      return call
    }

    it('share edits and presence over a BroadcastChannel', async () => {
      const profile = await newProfile()
      const [ann, bob] = [await open(profile, first), await open(profile, second)]
      await ann('type', 'one ')
      await ann('join', 'Ann')
      await bob('join', 'Bob')
      await expect.poll(() => bob('read')).toBe('one ')
      const long = 'two '.repeat(100_000)
      await bob('type', long)
      await expect.poll(async () => (await ann('read')) === `one ${long}`).toBe(true)
      for (const tab of [ann, bob]) await expect.poll(() => tab('names')).toEqual(['Ann', 'Bob'])
      await bob('close')
      await expect.poll(() => ann('names')).toEqual(['Ann'])
    })

    it("share the browser's IndexedDB, compacted or not", async () => {
      const profile = await newProfile()
      const ann = await open(profile, first)
      await ann('type', 'one ')
      await ann('type', 'two ')
      const bob = await open(profile, second)
      expect(await bob('read')).toBe('one two ')
      await bob('type', 'three')
      await bob('compact')
      await ann('close')
      expect(await (await open(profile, first))('read')).toBe('one two three')
    })
  })
})
