import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, it, onTestFinished } from 'vitest'
import { createStorage, memoryStorage } from 'ysync-connector/storage'
import { describeInChromium, newProfile, useSite } from '../support/browser.js'
import { mountServer, openEditor, serveEditor } from './editor-page.js'

describeInChromium('the editor example', () => {
  const site = useSite('examples/editor')
  const openUser = async (user?) => openEditor(await newProfile(), site.url, user)
  const startServer = (options?) => mountServer(site, options)

  /** A store whose writes wait for `release`. */
  function slowStorage() {
    const { store } = memoryStorage()
    const append = store.append.bind(store)
    let release
    const released = new Promise((resolve) => (release = resolve))
    store.append = (...args) => released.then(() => append(...args))
    return { storage: createStorage(store), release }
  }

  it('lets two users type at once, and shows each the other by name', async () => {
    const { storedText } = startServer()
    const [one, two] = [await openUser(), await openUser()]
    await one.type('|')
    await expect.poll(two.text).toBe('|')
    await Promise.all([one.type('typed on the left', 'Control+Home'), two.type('and on the right')])

    for (const [user, other] of [
      [one, two],
      [two, one],
    ]) {
      await expect.poll(user.text).toBe('typed on the left|and on the right')
      await expect.poll(user.cursors).toEqual([await other.name()])
      expect(await user.others()).toEqual([await other.name()])
      await expect.poll(user.status).toBe('Saved')
    }
    expect(await storedText()).toBe('typed on the left|and on the right')
  })

  it('syncs two tabs while the server is down, and saves their work when it starts', async () => {
    const profile = await newProfile()
    const [one, two] = [await openEditor(profile, site.url), await openEditor(profile, site.url)]
    await one.type('one ')
    await expect.poll(two.text).toBe('one ')
    await two.type('two')
    await expect.poll(one.text).toBe('one two')
    await expect.poll(one.status).toBe('Offline')

    await two.tab.close()
    const { storedText } = startServer()
    await expect.poll(one.status).toBe('Saved')
    expect(await storedText()).toBe('one two')
  })

  it('keeps an offline edit across a reload, and says "Saved" only once the server has stored it', async () => {
    const user = await openUser()
    await user.type('written offline')
    await expect.poll(user.localStatus).toBe('Saved')
    await user.tab.reload()
    await expect.poll(user.text).toBe('written offline')
    await expect.poll(user.status).toBe('Offline')

    const { storage, release } = slowStorage()
    const { storedText } = startServer({ storage })
    onTestFinished(release)
    await expect.poll((await openUser()).text).toBe('written offline')
    expect(await user.status()).toBe('Saving')
    release()
    await expect.poll(user.status).toBe('Saved')
    expect(await storedText()).toBe('written offline')
  })

  it('tells connecting, saving, saved and offline apart', async () => {
    const { storage, release } = slowStorage()
    let admit
    const admitted = new Promise((resolve) => (admit = resolve))
    const { server } = startServer({ storage, authorize: () => admitted })
    onTestFinished(release)
    const user = await openUser()
    await user.type('early')
    expect(await user.status()).toBe('Connecting')
    admit('write')
    await expect.poll(user.status).toBe('Saving')
    release()
    await expect.poll(user.status).toBe('Saved')
    await server.close()
    await expect.poll(user.status).toBe('Offline')
  })

  it('locks the editor for a reader, and says so when the server refuses an earlier edit', async () => {
    const user = await openUser()
    await user.type('not allowed')
    startServer({ authorize: () => 'read' })
    const reader = await openUser()
    await expect.poll(reader.status).toBe('Read only')
    await reader.type('locked out')
    expect(await reader.text()).toBe('')
    await expect.poll(user.status).toBe('Not saved')
    expect(await user.tab.textContent('#problem')).toMatch(/may only read/)
  })

  it('holds edits back while the switch is on, across a reload too, and merges them afterwards', async () => {
    const { storedText } = startServer()
    const profile = await newProfile()
    const [one, two] = [await openEditor(profile, site.url), await openEditor(profile, site.url)]
    await one.type('|')
    await expect.poll(two.text).toBe('|')
    await one.setOffline(true)
    await expect.poll(two.others).toEqual([])
    await expect.poll(one.others).toEqual([])

    await one.type('offline', 'Control+Home')
    await expect.poll(one.localStatus).toBe('Saved')
    await one.tab.reload()
    // The tabs share a store, so what is typed before this one has loaded would be loaded too.
    await expect.poll(one.text).toBe('offline|')
    await two.type('online')
    await expect.poll(storedText).toBe('|online')
    expect([await one.status(), await one.text(), await two.text()]).toEqual([
      'Offline',
      'offline|',
      '|online',
    ])

    await one.setOffline(false)
    for (const read of [one.text, two.text, storedText]) await expect.poll(read).toBe('offline|online')
    await expect.poll(two.others).toEqual([await one.name()])
    await expect.poll(one.others).toEqual([await two.name()])
  })

  // Polls give up after 20 s, so presence that merely expires, after 30 s, fails these.
  it.each(['the server', 'the BroadcastChannel', 'both'])(
    "removes a closed tab's cursor, when it came through %s",
    async (way) => {
      if (way !== 'the BroadcastChannel') startServer()
      const profile = await newProfile()
      const stays = await openEditor(profile, site.url)
      const leaves = await openEditor(way === 'the server' ? await newProfile() : profile, site.url)
      await leaves.type('bye')
      await expect.poll(stays.cursors).toEqual([await leaves.name()])
      await leaves.tab.close()
      await expect.poll(stays.cursors).toEqual([])
      expect(await stays.others()).toEqual([])
    },
  )

  it("undoes the user's own edits, and neither others' nor what was loaded", async () => {
    startServer()
    const [one, two] = [await openUser(), await openUser()]
    await one.type('loaded ')
    await expect.poll(one.localStatus).toBe('Saved')
    await one.tab.reload()
    await expect.poll(one.text).toBe('loaded ')
    await one.type('mine ')
    await expect.poll(two.text).toBe('loaded mine ')
    await two.type('theirs')
    await expect.poll(one.text).toBe('loaded mine theirs')
    for (let count = 0; count < 10; count++) await one.tab.keyboard.press('Control+z')
    for (const { text } of [one, two]) await expect.poll(text).toBe('loaded theirs')
  })

  it("shows another user's name as text, and takes only a colour for a colour", async () => {
    startServer()
    const name = '<img src=x onerror=alert(1)>'
    const [user, odd] = [await openUser(), await openUser({ name, color: 'red; position: fixed' })]
    await odd.type('hello')
    await expect.poll(user.cursors).toEqual([name])
    expect(await user.others()).toEqual([name])
    expect(await user.tab.locator('#people img, .cm-ySelectionCaret img').count()).toBe(0)
    expect(await user.tab.getAttribute('.cm-ySelectionCaret', 'style')).not.toContain('fixed')
  })

  it('runs from its one command, and keeps what it called saved when it is killed', async () => {
    const dataDir = await mkdtemp(join(tmpdir(), 'ysync-editor-'))
    let served = await serveEditor(dataDir)
    onTestFinished(() => served.stop().then(() => rm(dataDir, { recursive: true })))
    const writer = await openEditor(await newProfile(), served.url)
    await expect.poll(writer.text).toMatch(/^# Write together/)
    await writer.type('The end.')
    await expect.poll(writer.status).toBe('Saved')
    const text = await writer.text()
    await served.stop('SIGKILL')
    await expect.poll(writer.status).toBe('Offline')
    await writer.tab.close()

    served = await serveEditor(dataDir)
    await expect.poll((await openEditor(await newProfile(), served.url)).text).toBe(text)
    expect(await served.stop()).toBe(0)
  }, 120_000)
})
