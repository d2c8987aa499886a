import { expect, it } from 'vitest'
import { describeInChromium, newProfile, openTab, useSite } from '../support/browser.js'

const stored = (tab, name) =>
  tab.evaluate(async (name) => {
    const ctx = createContext({ storage: indexedDbStorage(name) })
    const handle = ctx.open('notes')
    await handle.whenLoaded()
    const entries = handle.doc.getArray('entries').toArray()
    await ctx.close()
    return entries
  }, name)

/** Stores the entries one write at a time, and leaves the context open. */
const write = (tab, name, entries) =>
  tab.evaluate(
    async ([name, entries]) => {
      const handle = createContext({ storage: indexedDbStorage(name) }).open('notes')
      for (const entry of entries) {
        handle.doc.getArray('entries').push([entry])
        await handle.flush()
      }
    },
    [name, entries],
  )

describeInChromium("the browser's IndexedDB", () => {
  const site = useSite('test/browser/pages')

  it('passes checkStorage', async () => {
    const tab = await openTab(await newProfile(), site.url)
    await tab.evaluate(() => checkStorage(() => indexedDbStorage('checked')))
    expect(await tab.evaluate(() => indexedDB.databases())).toEqual([{ name: 'checked', version: 1 }])
  })

  it('keeps every write of two tabs that cannot hear each other', async () => {
    const profile = await newProfile()
    const tabs = [await openTab(profile, site.url), await openTab(profile, site.url)]
    const entries = tabs.map((_, tab) => Array.from({ length: 300 }, (_, index) => `${tab}:${index}`))
    await Promise.all(tabs.map((tab, index) => write(tab, 'shared', entries[index])))
    for (const tab of tabs) await tab.close()
    expect((await stored(await openTab(profile, site.url), 'shared')).sort()).toEqual(entries.flat().sort())
  })

  it("keeps users' stores apart by name, and lets one be deleted while it is open", async () => {
    const tab = await openTab(await newProfile(), site.url)
    await write(tab, 'app:1', ['first'])
    await write(tab, 'app:2', ['second'])
    expect(await stored(tab, 'app:1')).toEqual(['first'])
    await tab.evaluate(
      () => new Promise((resolve) => (indexedDB.deleteDatabase('app:1').onsuccess = () => resolve())),
    )
    expect(await stored(tab, 'app:1')).toEqual([])
    expect(await stored(tab, 'app:2')).toEqual(['second'])
  })

  /** A tab that has stored one entry, with a DevTools session to act on its site data as the browser would. */
  async function editing() {
    const profile = await newProfile()
    const tab = await openTab(profile, site.url)
    const devTools = await profile.newCDPSession(tab)
    const open = () =>
      tab.evaluate(async () => {
        window.errors = []
        const ctx = createContext({ storage: indexedDbStorage('app') }).on('error', ({ message }) =>
          errors.push(message),
        )
        const handle = ctx.open('notes')
        window.push = (entry) => (handle.doc.getArray('entries').push([entry]), handle.flush())
        await push('before')
      })
    return { tab, devTools, open, origin: new URL(site.url).origin }
  }

  it('has the whole document again after the site data was cleared', async () => {
    const { tab, devTools, open, origin } = await editing()
    await open()
    await devTools.send('Storage.clearDataForOrigin', { origin, storageTypes: 'indexeddb' })
    await tab.evaluate(() => push('after'))
    expect(await tab.evaluate(() => errors.join())).toContain('has lost edits')
    await tab.reload()
    expect(await stored(tab, 'app')).toEqual(['before', 'after'])
  })

  it('names the quota when it is full, and confirms only once there is room', async () => {
    const { tab, devTools, open, origin } = await editing()
    await devTools.send('Storage.overrideQuotaForOrigin', { origin, quotaSize: 500_000 })
    await open()
    await tab.evaluate(() => {
      const noise = Array.from({ length: 30 }, () => crypto.getRandomValues(new Uint8Array(65_536)))
      window.saving = push(noise).then(() => (window.isSaved = true))
    })
    await expect.poll(() => tab.evaluate(() => errors[0])).toMatch(/quota/i)
    expect(await tab.evaluate(() => window.isSaved)).toBeUndefined()
    await devTools.send('Storage.overrideQuotaForOrigin', { origin })
    expect(await tab.evaluate(() => saving)).toBe(true)
  })
})
